import { fieldsThat } from '../../../../pmu/layout';
import { NOTE, type Rule } from '../../rule';

export const freezeBitsMisused: Rule = {
  name: 'freeze-bits-misused',
  severity: 'warning',
  summary: "Skylake-SP's global control is written with both freeze and unfreeze, or with 0 as if it were an enable.",
  effect:
    'Bits 63 and 61 each act when written with 1. Together they are undefined, and a 0 neither freezes nor unfreezes.',
  fix: 'Write bit 63 alone to freeze the socket, and bit 61 alone to let it count.',
  leniency: 'A note for the 0.',
  watch: ({ report }) => ({
    write(access) {
      const { def, value, register } = access;
      if (def.layout.unfreezeMask === 0n) return;
      const [[freeze], [unfreeze]] = [fieldsThat(def.layout, 'freeze'), fieldsThat(def.layout, 'unfreeze')];
      if (!freeze || !unfreeze) return;
      if (freeze.isSet(value) && unfreeze.isSet(value))
        report(access, `${freeze.name} and ${unfreeze.name} are both set`);
      else if (value === 0n && (register.value & def.layout.storedMask) === 0n)
        report(access, `writing 0 to ${def.name} changes nothing`, NOTE);
    },
  }),
};

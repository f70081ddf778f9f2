import { fieldsThat } from '../../../../pmu/layout';
import { NOTE, type Rule } from '../../rule';

export const freezeBitsMisused: Rule = {
  name: 'freeze-bits-misused',
  severity: 'warning',
  summary:
    "Skylake-SP's global control is written with both the freeze and the unfreeze bit, or with 0 as if it held an enable bit.",
  effect:
    'Bit 63 freezes and bit 61 unfreezes, each when it is written with 1. Setting both is undefined, and writing 0 does neither.',
  fix: 'Write bit 63 alone to freeze the socket, and bit 61 alone to let it count.',
  leniency: 'Writing 0 is a note.',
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

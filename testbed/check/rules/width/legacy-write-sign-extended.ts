import { hex } from '../../../../base/numbers';
import type { Rule } from '../../rule';
import { isWriteBack } from '../../shadow/access';
import { storedCount } from '../../../../pmu/effects';

export const legacyWriteSignExtended: Rule = {
  name: 'legacy-write-sign-extended',
  severity: 'warning',
  summary: "A write to one of Intel's PMC addresses leaves another value there than the one written.",
  effect: 'The address keeps bits 31:0 of a write, and copies bit 31 into all the bits above.',
  fix: 'Write through the full-width alias (IA32_A_PMC) where the part has it. Otherwise write only counts below 2^31, and preloads within 2^31 of the top with all their upper bits set.',
  watch: ({ report }) => ({
    write(access) {
      const { def, value, register } = access;
      if (!register.counter || !def.extendsSign || isWriteBack(access)) return;
      const stored = storedCount(def, value);
      if (stored !== (value & def.layout.declaredMask))
        report(access, `writing ${hex(value)} to ${def.name} leaves ${hex(stored)} in ${register.counter.name}`);
    },
  }),
};

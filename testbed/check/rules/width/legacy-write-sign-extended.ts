import { hex } from '../../../../base/numbers';
import type { Rule } from '../../rule';
import { isWriteBack } from '../../shadow/access';
import { storedCount } from '../../../../pmu/effects';

export const legacyWriteSignExtended: Rule = {
  name: 'legacy-write-sign-extended',
  severity: 'warning',
  summary: "A write to one of Intel's IA32_PMC addresses stores a different value from the one written.",
  effect: 'The counter keeps bits 31:0 of the value, and copies bit 31 into all the bits above.',
  fix: 'Write to the full-width alias (IA32_A_PMC) if the processor has it. Otherwise write only values below 2^31, or preloads for a period of at most 2^31.',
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

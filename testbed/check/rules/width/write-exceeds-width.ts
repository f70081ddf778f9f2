import { hex } from '../../../../base/numbers';
import { refusesWrite } from '../../../../pmu/layout';
import type { Rule } from '../../rule';
import { isWriteBack } from '../../shadow/access';
import { storedCount } from '../../../../pmu/effects';

export const writeExceedsWidth: Rule = {
  name: 'write-exceeds-width',
  severity: 'error',
  summary: "A count is written with bits above the counter's width.",
  effect: 'The write faults, or the extra bits are dropped, so the counter does not hold the intended value.',
  fix: "Mask the value to the counter's width. A period N is preloaded as 2^width - N.",
  leniency:
    "It is a warning if the bits are dropped. It is a note for a small negative number written to one of Intel's sign-extending addresses, because the counter then gets the right value.",
  watch: ({ report }) => ({
    write(access) {
      const { def, value, register } = access;
      const { declaredMask } = def.layout;
      if (!register.counter?.control || (value & declaredMask) === value || isWriteBack(access)) return;
      const { name, box } = register.counter;
      const message = `${hex(value)} does not fit the ${box.unit.width} bits of ${name}`;
      if (refusesWrite(def.layout, value)) {
        report(access, message, { effect: 'The write faults.' });
        return;
      }
      const isHarmless = def.extendsSign && BigInt.asIntN(32, value) === BigInt.asIntN(64, value);
      report(access, message, {
        severity: isHarmless ? 'note' : 'warning',
        effect: `The upper bits are dropped, and the counter holds ${hex(storedCount(def, value))}.`,
      });
    },
  }),
};

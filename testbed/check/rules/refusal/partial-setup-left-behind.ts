import { someOf } from '../../../../base/collections';
import type { Rule } from '../../rule';
import { leftovers } from '../state/leftovers';

export const partialSetupLeftBehind: Rule = {
  name: 'partial-setup-left-behind',
  severity: 'warning',
  summary: 'A write to the PMU fails, and the run ends without undoing the writes that succeeded.',
  effect: 'The counters stay half programmed, and the next tool takes them to be in use.',
  fix: 'Keep a list of the writes that were made, and undo them in reverse when one fails.',
  leniency: 'A register is not reported if the software tried to restore it, or if its CPU has gone offline.',
  watch: ({ shadow, report }) => ({
    exit() {
      const failed = shadow.registers.find(
        ({ refusedWrite, governed, box, def }) =>
          refusedWrite && !def.layout.writesFault && (box ?? governed.length > 0),
      )?.refusedWrite;
      const left = failed
        ? leftovers(shadow).filter(({ register, bits }) => register.governed.length > 0 && register.value & bits)
        : [];
      if (failed && left.length > 0)
        report(
          failed,
          `this write fails, and ${someOf(left.map(({ register }) => register.def.name))} stay${left.length === 1 ? 's' : ''} programmed`,
        );
    },
  }),
};

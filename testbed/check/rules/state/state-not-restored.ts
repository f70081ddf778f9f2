import { someOf } from '../../../../base/collections';
import { hex } from '../../../../base/numbers';
import { NOTE, type Rule } from '../../rule';
import type { ShadowCounter } from '../../shadow/state';
import { leftovers } from './leftovers';

export const stateNotRestored: Rule = {
  name: 'state-not-restored',
  severity: 'warning',
  summary: 'The run ends with a control, a filter or a global enable that differs from its value at the start.',
  effect:
    "Registers keep their values after the program exits. A counter that is left enabled looks as if it were in use, and another owner's counter that was stopped stays stopped.",
  fix: 'Read each register before its first write, and write it back at the end.',
  leniency:
    'All such registers together get one note. It is a warning only if a counter that another owner had enabled is left changed or stopped.',
  watch: ({ shadow, report }) => ({
    exit() {
      const all = leftovers(shadow);
      const wasRunningAtStart = (counter: ShadowCounter): boolean => {
        const { control, gates, box } = counter;
        const wasOpen = gates.every(
          ({ register, mask, open }) => ((register.found ^ open) & mask & register.foundKnown) === 0n,
        );
        return (
          wasOpen && !!control && shadow.decoder.of(box.unit, control.toEventSelect(control.register.found)).isEnabled
        );
      };
      const harmless = all.filter(({ register, bits, write }) => {
        const affected = register.governed.find(
          (counter) =>
            counter.bitsIn(register) & bits & register.foundKnown &&
            wasRunningAtStart(counter) &&
            !(counter.owner && counter.isRunning),
        );
        if (affected)
          report(
            write,
            `${register.def.name} is not put back to ${hex(register.found)}, which ${affected.name} was running under`,
          );
        return !affected;
      });
      const last = harmless.at(-1);
      if (last)
        report(
          last.write,
          `the run does not put back ${someOf(harmless.map(({ register }) => register.def.name))}`,
          NOTE,
        );
    },
  }),
};

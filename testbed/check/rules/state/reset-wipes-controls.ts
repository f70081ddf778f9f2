import type { Rule } from '../../rule';
import { type Counter, hasMeasured, isReset } from '../../shadow/counter';
import { Suspicions } from '../../suspicions';

export const resetWipesControls: Rule = {
  name: 'reset-wipes-controls',
  severity: 'error',
  summary:
    "A box's controls are reset after they were programmed, and before they have counted. Intel's manual prints this order.",
  effect: 'The reset clears every control of the box, so nothing counts.',
  fix: 'Reset the box first, with its freeze bit set if that is in use, and then write the controls.',
  leniency: 'It passes if the counter is programmed again, or is never read.',
  watch({ report }) {
    const wiped = new Suspicions<Counter>(report);
    return {
      stopped(stint, access) {
        const { counter, event } = stint;
        if (isReset(counter, access) && !hasMeasured(stint))
          wiped.raise(
            counter,
            access,
            () => `the reset wipes ${event.name()} from ${counter.name} before it has counted`,
          );
      },
      started: ({ counter }) => wiped.drop(counter),
      countRead: (counter) => wiped.confirm(counter),
    };
  },
};

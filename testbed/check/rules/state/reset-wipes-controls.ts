import type { Rule } from '../../rule';
import { isReset } from '../../shadow/access';
import { hasMeasured, type ShadowCounter } from '../../shadow/state';
import { PendingFindings } from '../../pending-findings';

export const resetWipesControls: Rule = {
  name: 'reset-wipes-controls',
  severity: 'error',
  summary:
    "A box's controls are reset after they were programmed and before they have counted. Intel's manual shows the steps in this wrong order.",
  effect: 'The reset clears every control of the box, so nothing counts.',
  fix: 'Reset the box first, keeping its freeze bit set if you use it, and then write the controls.',
  leniency: 'It is not reported if the counter is programmed again, or is never read.',
  watch({ report }) {
    const wiped = new PendingFindings<ShadowCounter>(report);
    return {
      stopped(enabled, access) {
        const { counter, event } = enabled;
        if (isReset(counter, access) && !hasMeasured(enabled))
          wiped.hold(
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

import { bitAt, hex } from '../../../../base/numbers';
import { noteIf, type Rule } from '../../rule';
import { isNear } from '../../shadow/access';
import { hasMeasured, type ShadowCounter } from '../../shadow/state';
import { PendingFindings } from '../../pending-findings';
import { isMerge } from '../../shadow/pairs';
import { wholeCount, widthOf } from '../../shadow/whole-count';

export const counterWrittenWhileMeasuring: Rule = {
  name: 'counter-written-while-measuring',
  severity: 'warning',
  summary: 'A count is written or reset in the middle of a measurement.',
  effect: 'The events since the last read are lost, and code that subtracts an earlier reading gets a negative number.',
  fix: 'Leave the counter running, and subtract readings modulo its width.',
  leniency:
    'Three cases are not reported: reloading a counter that interrupts, zeroing a counter that was just read as more than half full, and writing a counter that is then stopped or given another event. It is a note if the counter is frozen.',
  watch({ report }) {
    const written = new PendingFindings<ShadowCounter>(report);
    const settle = (): void => written.close();
    return {
      loading(counter, value, access) {
        const { enabled, count, control, load } = counter;
        if (!enabled || enabled.event.interrupts || isMerge(enabled.event) || !hasMeasured(enabled)) return;
        // This is the second half of a write in PCI space, or a retry.
        const isRepeat = load?.access.wait === access.wait && load.access.serial > enabled.start.serial;
        const isJustRead = count.lastRead && (count.lastRead.wait === access.wait || isNear(count.lastRead, access));
        const isRebase = isJustRead && wholeCount(counter, count.value) >= bitAt(widthOf(counter) - 1);
        if (isRepeat || isRebase || control?.register.refusedWrite) return;
        const message = (): string => `${counter.name} is set to ${hex(value)} while it counts ${enabled.event.name()}`;
        written.hold(counter, access, message, noteIf(!counter.isRunning));
      },
      stopped: ({ counter }) => written.drop(counter),
      countRead: (counter) => written.confirm(counter),
      waiting: settle,
      end: settle,
    };
  },
};

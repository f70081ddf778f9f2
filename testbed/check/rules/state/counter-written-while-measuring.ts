import { bitAt, hex } from '../../../../pmu/base/numbers';
import { noteIf, type Rule } from '../../rule';
import { hasMeasured } from '../../shadow/counter';
import { isUpperHalf } from '../../shadow/register';
import { isMerge } from '../merge/pairs';

export const counterWrittenWhileMeasuring: Rule = {
  name: 'counter-written-while-measuring',
  severity: 'warning',
  summary: 'A count is written or reset in the middle of a measurement.',
  effect:
    'What it gained since it was last read is lost, and whoever subtracts an earlier reading gets a negative number.',
  fix: 'Leave the counter running, and subtract readings modulo its width.',
  leniency:
    'Reloading an interrupting counter passes, as does zeroing one that was just read more than half full. A note if it is frozen.',
  watch: ({ report }) => ({
    loading(counter, value, access) {
      const { stint, count, box, control, load } = counter;
      if (
        !stint ||
        stint.event.interrupts ||
        isMerge(stint.event) ||
        !hasMeasured(stint) ||
        control?.register.refusedWrite
      )
        return;
      const isJustRead = count.lastRead?.wait === access.wait;
      // The second half of one write, or one that is repeated because it did not take.
      const isRepeat =
        load &&
        load.access.wait === access.wait &&
        (load.value === value || isUpperHalf(load.access) !== isUpperHalf(access));
      if (
        (isRepeat && load.access.serial > stint.start.serial) ||
        (isJustRead && count.value >= bitAt(box.unit.width - 1))
      )
        return;
      report(
        access,
        `${counter.name} is set to ${hex(value)} while it counts ${stint.event.name()}`,
        noteIf(!counter.isRunning),
      );
    },
  }),
};

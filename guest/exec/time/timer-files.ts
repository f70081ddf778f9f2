import { constants, readSync, writeSync } from 'node:fs';
import { errorCode } from '../../../base/input/text-file';
import type { Call, Outcome, Rule } from '../call';
import { calls } from '../call-numbers';
import { longs } from '../channel/bytes';
import { Errno } from '../../kernel/errno';
import { opening } from '../files/flags';
import type { Placeholders } from '../files/placeholders';
import { isSimulatedClock, type ProgramClock } from './clock';
import { timespec } from './formats';
import { Interval } from './interval';
import { TIMER_ABSTIME } from './timeouts';

const COUNT_BYTES = 8;

function drain(descriptor: number): void {
  try {
    readSync(descriptor, Buffer.alloc(COUNT_BYTES));
  } catch (error) {
    if (errorCode(error) !== 'EAGAIN') throw error;
  }
}

/** timerfd. Its placeholder is a FIFO that we fill when it expires, so that the host's poll and read can wait for it. */
export function timerFileRules(
  clock: ProgramClock,
  placeholders: Placeholders,
  makeFifo: (path: string) => void,
): Rule[] {
  function create(creation: Call): Outcome {
    const [clockId, flags] = [creation.int(0), creation.int(1)];
    if (!isSimulatedClock(clockId) || flags & ~(constants.O_NONBLOCK | opening.closeOnExec)) throw new Errno('EINVAL');
    const interval = new Interval(clock, () => void writeSync(descriptor, longs(1)));

    function intercept(call: Call): Outcome {
      const { task, number } = call;
      if (number === calls.read) {
        if (call.arg(2) < COUNT_BYTES) throw new Errno('EINVAL');
        return {
          after(got): undefined {
            if (got > 0n) task.write(call.arg(1), longs(interval.collect() || 1));
          },
        };
      }
      if (number === calls.timerfd_gettime) {
        interval.describe(task, call.arg(1), timespec);
        return 0;
      }
      if (number !== calls.timerfd_settime) return undefined;
      const times = timespec.readPair(task, call.arg(2));
      interval.describe(task, call.arg(3), timespec);
      drain(descriptor);
      interval.set(...times, call.int(1) & TIMER_ABSTIME ? clockId : undefined);
      return 0;
    }

    const file = { name: 'anon_inode:[timerfd]', intercept, release: () => interval.stop() };
    const { descriptor, passage } = placeholders.anonymous(file, flags, makeFifo);
    return passage;
  }

  const serve = (call: Call): Outcome => placeholders.at(call.strings[0] ?? '')?.intercept?.(call);
  return [
    { call: calls.timerfd_create, serve: create },
    { call: calls.timerfd_settime, descriptors: [0], serve },
    { call: calls.timerfd_gettime, descriptors: [0], serve },
  ];
}

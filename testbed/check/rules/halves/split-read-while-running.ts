import { cached } from '../../../../base/collections';
import type { Rule } from '../../rule';
import { isHalf, isNear, isUpperHalf } from '../../shadow/access';
import type { RegisterAccess, ShadowCounter } from '../../shadow/state';

export const splitReadWhileRunning: Rule = {
  name: 'split-read-while-running',
  severity: 'warning',
  summary: 'A running counter in PCI space is read as two 32-bit halves, each of them once.',
  effect: 'If the low half wraps between the two reads, the value is off by 2^32.',
  fix: 'Freeze the box first. Or read the high half, the low half and the high half again, and repeat until the two high halves agree.',
  watch({ shadow, report }) {
    const bursts = new Map<
      ShadowCounter,
      {
        first: RegisterAccess;
        last: RegisterAccess;
        reads: number;
        isRunning: boolean;
        failed?: RegisterAccess | undefined;
      }
    >();
    /** Counters that the program has read as high, low, high. Two reads alone then mean that it was interrupted. */
    const careful = new Set<ShadowCounter>();
    function close(counter: ShadowCounter): void {
      const burst = bursts.get(counter);
      if (!burst) return;
      bursts.delete(counter);
      const { first, last, reads, isRunning, failed } = burst;
      if (isRunning && !failed && reads === 2 && isUpperHalf(first) !== isUpperHalf(last) && !careful.has(counter))
        report(last, `the halves of ${counter.name} are read one after the other while it runs`);
    }
    const closeAll = (): void => [...bursts.keys()].forEach(close);
    return {
      countRead(counter, access) {
        if (!isHalf(access)) return;
        const { isRunning } = counter;
        const open = bursts.get(counter);
        // A read that failed and is repeated takes its place in the burst.
        const isRetry = open?.failed && isUpperHalf(open.failed) === isUpperHalf(access) && isNear(open.failed, access);
        if (isRetry) open.failed = undefined;
        else if (open && (open.failed || !isNear(open.last, access) || open.isRunning !== isRunning)) close(counter);
        const burst = cached(bursts, counter, () => ({ first: access, last: access, reads: 0, isRunning }));
        const isBracketed =
          burst.reads === 2 && isUpperHalf(burst.first) && !isUpperHalf(burst.last) && isUpperHalf(access);
        if (isBracketed && !shadow.run.isScript) careful.add(counter);
        burst.last = access;
        burst.reads++;
      },
      failedOrUnknown(step) {
        if (!('register' in step) || !step.register.counter) return;
        const burst = bursts.get(step.register.counter);
        if (burst) burst.failed = step;
      },
      waiting: closeAll,
      end: (isCut) => (isCut ? undefined : closeAll()),
    };
  },
};

import { isEnabledBy } from '../../../../pmu/unit';
import type { Rule } from '../../rule';
import type { RegisterAccess, ShadowCounter } from '../../shadow/state';

/** A failed write that the counter depends on, and that the software has not repeated successfully. */
function neededFailedWrite(counter: ShadowCounter): RegisterAccess | undefined {
  const { control, count, gates, box } = counter;
  const attempt = control?.register.refusedWrite;
  const wanted = control && attempt && control.toEventSelect(attempt.value);
  if (wanted !== undefined && wanted !== counter.event?.control && isEnabledBy(box.unit, wanted)) return attempt;
  if (!counter.enabled) return undefined;
  // A starting value that was read serves as well as one that was written.
  const zeroing = count.refusedWrite;
  if (zeroing && (count.lastRead?.wait !== zeroing.wait || counter.enabled.event.interrupts)) return zeroing;
  const opening = gates.find(
    ({ register, mask, open }) =>
      register.refusedWrite && register.bits(mask) !== open && (register.refusedWrite.value & mask) === open,
  );
  const filtering = counter
    .filters()
    .find(
      ({ register, mask }) => register.refusedWrite && register.bits(mask) !== (register.refusedWrite.value & mask),
    );
  return (opening ?? filtering)?.register.refusedWrite;
}

export const continuedAfterFailedWrite: Rule = {
  name: 'continued-after-failed-write',
  severity: 'error',
  summary: 'A counter is used although a write to its control, count, filter or global enable has failed.',
  effect: 'The counter counts nothing, or something else, and its value is reported as a measurement.',
  fix: 'Check the result of every write. After a failure, undo the set-up and report the error, not a count.',
  leniency:
    'It is not reported if the write is repeated and succeeds, or if the software reads the counter without waiting first.',
  watch({ shadow, report }) {
    const reportOn = (counter: ShadowCounter, at: RegisterAccess, failed: RegisterAccess, action: string): void =>
      report(
        at,
        `${counter.name} is ${action}, although the write to ${failed.def.name} failed with ${failed.transfer.error ?? ''}`,
      );
    return {
      countRead(counter, access) {
        const failed = shadow.failures > 0 ? neededFailedWrite(counter) : undefined;
        if (failed && (failed.wait < access.wait || shadow.run.isScript || !shadow.time.isTimed))
          reportOn(counter, access, failed, 'read');
      },
      started({ counter, start }) {
        const failed = shadow.failures > 0 ? neededFailedWrite(counter) : undefined;
        if (failed && failed.register !== start.register && shadow.run.isScript)
          reportOn(counter, start, failed, 'enabled');
      },
    };
  },
};

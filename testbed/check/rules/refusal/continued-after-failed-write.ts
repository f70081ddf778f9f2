import type { Rule } from '../../rule';
import type { Counter } from '../../shadow/counter';
import type { Access } from '../../shadow/register';

/** The failed write, never made good, to a register that the counter needs. */
function unmetNeed(counter: Counter): Access | undefined {
  const { control, count, gates, box } = counter;
  const attempt = control?.register.refusedWrite;
  const wanted = control && attempt && control.toEventSelect(attempt.value);
  if (wanted !== undefined && wanted !== counter.event?.control && box.unit.control.fields.enable?.isSet(wanted))
    return attempt;
  if (!counter.stint) return undefined;
  // A starting value that was read serves as well as one that was written.
  const zeroing = count.refusedWrite;
  if (zeroing && (count.lastRead?.wait !== zeroing.wait || counter.stint.event.interrupts)) return zeroing;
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
  summary:
    'A counter is used although a write that it needs has failed: to its control, count, filter or global enable.',
  effect: 'It counts nothing, or something else, and the number is shown as measured.',
  fix: 'Check the result of every write. After a failure, undo the set-up and report the error, not a count.',
  leniency: 'It passes if the write is repeated and succeeds, or if the software does not wait before reading.',
  watch({ shadow, report }) {
    const blame = (counter: Counter, at: Access, failed: Access, deed: string): void =>
      report(
        at,
        `${counter.name} is ${deed}, although the write to ${failed.def.name} failed with ${failed.transfer.error ?? ''}`,
      );
    return {
      countRead(counter, access) {
        const failed = shadow.failures > 0 ? unmetNeed(counter) : undefined;
        if (failed && (failed.wait < access.wait || shadow.setting.isScript || !shadow.time.isTimed))
          blame(counter, access, failed, 'read');
      },
      started({ counter, start }) {
        const failed = shadow.failures > 0 ? unmetNeed(counter) : undefined;
        if (failed && failed.register !== start.register && shadow.setting.isScript)
          blame(counter, start, failed, 'enabled');
      },
    };
  },
};

import { hex } from '../../../../base/numbers';
import { noteIf, type Rule } from '../../rule';
import { isHalf, isNear, isUpperHalf, LOW_DWORD } from '../../shadow/access';
import { hasMeasured, type RegisterAccess, type ShadowCounter, type ShadowRegister } from '../../shadow/state';

export const upperHalfNotWritten: Rule = {
  name: 'upper-half-not-written',
  severity: 'warning',
  summary:
    'Only the low 32 bits of a wider register in PCI space are written. The wider registers are the counts, and the controls of a UPI link.',
  effect: 'The two halves are independent. A count keeps its old upper bits, and a control keeps its old match fields.',
  fix: 'Always write both halves, the upper one first.',
  leniency: 'It is a note unless the upper half is known to hold a value other than 0.',
  watch({ shadow, report }) {
    /** For each counter, the serial number of the access that last stopped it after it had counted. */
    const stoppedAt = new Map<ShadowCounter, number>();
    function check(register: ShadowRegister, write: RegisterAccess | undefined, isFresh: boolean): void {
      if (write?.register !== register || !isHalf(write) || isUpperHalf(write) || isFresh) return;
      const held = register.value & ~LOW_DWORD;
      const holding = held === 0n ? '' : `, which holds ${hex(held >> 32n)}`;
      report(write, `${register.def.name} is written without its upper half${holding}`, noteIf(held === 0n));
    }
    return {
      stopped(enabled, { serial }) {
        if (enabled.start.def.space && hasMeasured(enabled)) stoppedAt.set(enabled.counter, serial);
      },
      measuring({ counter, start, event, previous, isChecked }) {
        const { count, load, control } = counter;
        if (!start.def.space || !control) return;
        const { upperWrite } = count;
        // A real program can be descheduled between the two halves, which looks like a wait.
        const isHeldUp = upperWrite && load && !shadow.run.isScript && isNear(upperWrite, load.access);
        check(count, load?.access, isHeldUp === true || upperWrite?.wait === load?.access.wait);
        const isResumed = previous?.code === event.code && previous.umask === event.umask;
        const writtenAt = control.register.upperWrite?.serial ?? -1;
        const isFresh =
          writtenAt >= 0 &&
          (isResumed || control.register.upperWrite?.wait === start.wait || writtenAt >= (stoppedAt.get(counter) ?? 0));
        if (!isChecked) check(control.register, start, isFresh);
      },
    };
  },
};

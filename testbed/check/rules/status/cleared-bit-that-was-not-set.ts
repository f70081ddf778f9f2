import { bitList } from '../../describe';
import type { ShadowRegister } from '../../shadow/state';
import { NOTE, type Rule } from '../../rule';
import { PendingFindings } from '../../pending-findings';

export const clearedBitThatWasNotSet: Rule = {
  name: 'cleared-bit-that-was-not-set',
  severity: 'error',
  summary: 'A status register shows an overflow, but the write that should clear it clears other bits.',
  effect: 'The overflow stays pending, and another box or counter is taken for the one that overflowed.',
  fix: 'Compute status bits in 64 bits: in C and JavaScript, 1 << 39 is 1 << 7. Or write back the value that was read.',
  leniency: 'It is a note to clear a status that was never read, or to clear the right bits along with others.',
  watch({ shadow, report }) {
    const missed = new PendingFindings<ShadowRegister>(report);
    /** The overflow bits that the last read showed, for counters that may be the software's. */
    const shownIn = (status: ShadowRegister): bigint =>
      status.governed
        .filter(({ lastEnabled, event }) => lastEnabled ?? !event)
        .flatMap(({ flags }) => flags.filter(({ register }) => register === status))
        .reduce((bits, { mask }) => bits | (mask & status.value & (status.lastRead?.value ?? 0n)), 0n);
    const settle = (): void => missed.close();
    return {
      write(access) {
        const { register, value, def } = access;
        const status = register.clears;
        if (!status || value === 0n) return;
        const { lastRead } = status;
        if (!lastRead) {
          if (!shadow.run.isExcerpt) report(access, `${status.def.name} is cleared without having been read`, NOTE);
          return;
        }
        const notSet = value & ~lastRead.value & lastRead.mask;
        const shown = shownIn(status);
        if (shown & value) missed.drop(status);
        if (notSet === 0n) return;
        const folded = (lastRead.value >> 32n) & (status.value >> 32n);
        const pending = shown | ((folded & value) << 32n);
        const clears = `${def.name} clears ${bitList(notSet)}`;
        if (pending === 0n || pending & value) {
          report(access, `${clears}, which the last read did not show`, NOTE);
          return;
        }
        const hint = folded & value ? '; a shift by 32 or more was done in 32 bits' : '';
        missed.hold(status, access, () => `${clears}, and it is ${bitList(pending)} that is set${hint}`);
      },
      waiting: settle,
      end: settle,
    };
  },
};

import { hex, lowBits } from '../../../../pmu/base/numbers';
import { noteIf, type Rule } from '../../rule';
import { type Counter, hasMeasured } from '../../shadow/counter';
import { type Access, isUpperHalf, LOW_DWORD, type Register } from '../../shadow/register';

export const upperHalfNotWritten: Rule = {
  name: 'upper-half-not-written',
  severity: 'warning',
  summary: "Only the low dword of a wide register in PCI space is written: a count, or a UPI link's control.",
  effect: 'The two dwords are independent. The count keeps its old upper bits, and the control its old match fields.',
  fix: 'Always write both dwords, the upper one first.',
  leniency: 'A note unless the upper half is known to hold something else than 0.',
  watch({ shadow, report }) {
    const live = shadow.setting.witness?.live;
    /** When each counter last stopped, having counted. */
    const stoppedAt = new Map<Counter, number>();
    function judge(register: Register, write: Access | undefined, isFresh: boolean): void {
      if (write?.register !== register || register.site.layout.width === 32 || isUpperHalf(write) || isFresh) return;
      const held = register.value & ~LOW_DWORD;
      const holding = held === 0n ? '' : `, which holds ${hex(held >> 32n)}`;
      report(write, `${register.site.name} is written without its upper half${holding}`, noteIf(held === 0n));
    }
    return {
      loading({ count }, _, { site, cpu, register }) {
        if (live && site.space === 'pci' && register === count)
          count.learn(live.held(cpu, site), ~LOW_DWORD & lowBits(64));
      },
      stopped(stint, { serial }) {
        if (stint.start.site.space && hasMeasured(stint)) stoppedAt.set(stint.counter, serial);
      },
      measuring({ counter, start, event, previous, isJudged }) {
        const { count, load, control } = counter;
        if (!start.site.space || !control) return;
        judge(count, load?.access, count.upperWrite?.wait === load?.access.wait);
        const isResumed = previous?.code === event.code && previous.umask === event.umask;
        const writtenAt = control.register.upperWrite?.serial ?? -1;
        const isFresh =
          writtenAt >= 0 &&
          (isResumed || control.register.upperWrite?.wait === start.wait || writtenAt >= (stoppedAt.get(counter) ?? 0));
        if (!isJudged) judge(control.register, start, isFresh);
      },
    };
  },
};

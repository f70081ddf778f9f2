import { type Rule, WARNING } from '../../rule';
import type { Counter } from '../../shadow/counter';
import { type Access, isWriteBack } from '../../shadow/register';
import { Suspicions } from '../../suspicions';
import { refreshFlags } from './flags';

/** Whether the software has seen neither the count nor the status since the counter last ran. */
function isUnseen(counter: Counter): boolean {
  const { count, flags, load, lastRanWait } = counter;
  const looks = [count.lastRead, load?.access, ...flags.map(({ register }) => register.lastRead)];
  return lastRanWait > 0 && looks.every((look) => (look?.wait ?? -1) < lastRanWait);
}

export const reloadWithPmiPending: Rule = {
  name: 'reload-with-pmi-pending',
  severity: 'error',
  summary:
    'An interrupting counter that has overflowed is written again, before the software has looked at its count or its status.',
  effect:
    'The new value hides the overflow. Its period is lost, and an interrupt that comes late finds nothing to claim it.',
  fix: 'Read the status, or the count, and account for an overflow before reloading.',
  leniency:
    'It passes if the interrupt came first and the status is then cleared. A warning if it came first and the status is not.',
  watch({ shadow, report }) {
    /** The number of the wait that each CPU's last interrupt came in. */
    const interruptedAt = new Map<number, number>();
    const blind = new Map<Counter, Access>();
    const unaccounted = new Suspicions<Counter>(report);
    /** With no model to ask, an interrupt is an overflow of the one counter that is armed, until a status is cleared. */
    function isPending(counter: Counter): boolean {
      const { cpu, counters } = counter.box;
      if (shadow.setting.witness?.live) return counter.isFlagged();
      const clearedAt = shadow.register(shadow.roles.statusClear, cpu).lastWrite?.wait ?? -1;
      const isAlone = counters.every(
        (other) => other === counter || !other.event?.interrupts || !other.event.isEnabled,
      );
      return isAlone && clearedAt < (interruptedAt.get(cpu.id) ?? -1);
    }
    const settle = (): void => unaccounted.close(isPending);
    return {
      loading(counter, _, access) {
        const { lastStint, load, box } = counter;
        blind.delete(counter);
        if (!lastStint?.event.interrupts || box.unit.scope !== 'thread' || isWriteBack(access) || !isUnseen(counter))
          return;
        refreshFlags(shadow, counter);
        const overflowed = `${counter.name} is reloaded, and its overflow has not been accounted for`;
        if ((interruptedAt.get(box.cpu.id) ?? -1) > (load?.access.wait ?? -1))
          unaccounted.raise(counter, access, () => overflowed, WARNING);
        else if (counter.isFlagged()) report(access, `${overflowed}: the interrupt has yet to arrive`);
        else if (!shadow.setting.witness?.live) blind.set(counter, access);
      },
      interrupt(cpu) {
        interruptedAt.set(cpu, shadow.time.waits);
        for (const [counter, access] of blind) {
          if (counter.box.cpu.id !== cpu) continue;
          blind.delete(counter);
          // If nothing has run since the reload, the interrupt is from before it.
          const mayHaveFired = ({ event, lastRanWait }: Counter): boolean =>
            event?.interrupts === true && lastRanWait > access.wait;
          if (!counter.box.counters.some(mayHaveFired))
            report(access, `${counter.name} is reloaded, and the interrupt for its overflow arrives afterwards`);
        }
      },
      waiting: settle,
      exit: settle,
    };
  },
};

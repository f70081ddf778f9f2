import { hex } from '../../../../base/numbers';
import type { Rule } from '../../rule';
import { type Counter, hasMeasured, isReset } from '../../shadow/counter';
import type { Access, Register } from '../../shadow/register';
import type { Selection } from '../../shadow/selection';

export const filterInherited: Rule = {
  name: 'filter-inherited',
  severity: 'warning',
  summary:
    'An event depends on a filter that this run has not set: it was never written, or is left from a measurement that has ended.',
  effect: 'A filter outlives the run that set it, and no reset clears it. The counter counts what the last user chose.',
  fix: 'Write every filter that an event depends on each time that it is programmed, even when the value is 0.',
  leniency:
    'A filter that the software has read, or that another running counter uses, passes. So does one left from an earlier measurement that is at its reset value, or that its event cannot do without.',
  watch({ shadow, report }) {
    /** When the last measurement under each filter was taken down. */
    const endedAt = new Map<Register, number>();
    const end = (counter: Counter, event: Selection | undefined, { serial }: Access): void => {
      for (const { register } of counter.filters(event)) endedAt.set(register, serial);
    };
    const wasCleared = new Map<Counter, Access>();
    return {
      changing(counter, next, access) {
        const { lastStint } = counter;
        if (next.control !== 0n || !lastStint || !hasMeasured(lastStint)) return;
        if (isReset(counter, access)) end(counter, lastStint.event, access);
        else wasCleared.set(counter, access);
      },
      // Clearing a control may be a mere pause. With a new count, it was the end.
      loading(counter) {
        const cleared = wasCleared.get(counter);
        if (cleared && wasCleared.delete(counter)) end(counter, counter.lastStint?.event, cleared);
      },
      measuring(stint) {
        const { counter, event, start } = stint;
        if (stint.isJudged) return;
        const cleared = wasCleared.get(counter);
        wasCleared.delete(counter);
        for (const { register, mask, filter } of counter.filters()) {
          const seenAt = Math.max(register.lastWrite?.serial ?? 0, register.lastRead?.serial ?? 0);
          const held = register.bits(mask);
          const uses = `${event.name()} on ${counter.name} depends on ${register.def.name}`;
          if (seenAt === 0) {
            const holding = held === undefined ? '' : `; it holds ${hex(held)}`;
            if (!shadow.setting.isExcerpt && !register.isRefused)
              report(start, `${uses}, which is never written${holding}`);
            continue;
          }
          // A thread filter is set for each run, so that a pause is no excuse for it.
          const ended = Math.max(endedAt.get(register) ?? 0, filter.switch ? (cleared?.serial ?? 0) : 0);
          const isShared = register.governed.some(
            (other) => other.stint && other.stint.start.serial < ended && other.bitsIn(register) & mask,
          );
          if (seenAt > ended || isShared || filter.required || held === (register.def.layout.reset & mask)) continue;
          report(start, `${uses}, which still holds the ${hex(held ?? 0n)} of an earlier measurement`);
        }
      },
    };
  },
};

import { hex } from '../../../../base/numbers';
import type { Rule } from '../../rule';
import { isReset } from '../../shadow/access';
import { hasMeasured, type RegisterAccess, type ShadowCounter, type ShadowRegister } from '../../shadow/state';
import type { DecodedControl } from '../../shadow/decoded-control';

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
    const endedAt = new Map<ShadowRegister, number>();
    const end = (counter: ShadowCounter, event: DecodedControl | undefined, { serial }: RegisterAccess): void => {
      for (const { register } of counter.filters(event)) endedAt.set(register, serial);
    };
    const wasCleared = new Map<ShadowCounter, RegisterAccess>();
    return {
      changing(counter, next, access) {
        const { lastEnabled } = counter;
        if (next.control !== 0n || !lastEnabled || !hasMeasured(lastEnabled)) return;
        if (isReset(counter, access)) end(counter, lastEnabled.event, access);
        else wasCleared.set(counter, access);
      },
      // Clearing a control may be a mere pause. With a new count, it was the end.
      loading(counter) {
        const cleared = wasCleared.get(counter);
        if (cleared && wasCleared.delete(counter)) end(counter, counter.lastEnabled?.event, cleared);
      },
      measuring(enabled) {
        const { counter, event, start } = enabled;
        if (enabled.isChecked) return;
        const cleared = wasCleared.get(counter);
        wasCleared.delete(counter);
        for (const { register, mask, filter } of counter.filters()) {
          const seenAt = Math.max(register.lastWrite?.serial ?? 0, register.lastRead?.serial ?? 0);
          const held = register.bits(mask);
          const uses = `${event.name()} on ${counter.name} depends on ${register.def.name}`;
          if (seenAt === 0) {
            const holding = held === undefined ? '' : `; it holds ${hex(held)}`;
            if (!shadow.run.isExcerpt && !register.isRefused)
              report(start, `${uses}, which is never written${holding}`);
            continue;
          }
          // A thread filter is set for each run, so that a pause is no excuse for it.
          const ended = Math.max(endedAt.get(register) ?? 0, filter.switch ? (cleared?.serial ?? 0) : 0);
          const isShared = register.governed.some(
            (other) => other.enabled && other.enabled.start.serial < ended && other.bitsIn(register) & mask,
          );
          if (seenAt > ended || isShared || filter.required || held === (register.def.layout.reset & mask)) continue;
          report(start, `${uses}, which still holds the ${hex(held ?? 0n)} of an earlier measurement`);
        }
      },
    };
  },
};

import { hex } from '../../../../base/numbers';
import type { Rule } from '../../rule';
import { isReset } from '../../shadow/access';
import { hasMeasured, type RegisterAccess, type ShadowCounter, type ShadowRegister } from '../../shadow/state';
import type { DecodedControl } from '../../shadow/decoded-control';

export const filterInherited: Rule = {
  name: 'filter-inherited',
  severity: 'warning',
  summary:
    'An event depends on a filter register that the software has not set for it. The register was never written, or still holds the value of an earlier measurement.',
  effect:
    'A filter keeps its value after the run that set it, and resetting the box does not clear it. The counter counts whatever the previous user selected.',
  fix: 'Whenever you program an event, write every filter that it depends on, even if the value is 0.',
  leniency:
    "It is not reported if the software has read the filter, or if another running counter uses it. A value from the run's own earlier measurement is also accepted if it is the reset value, or if the event cannot count without that filter.",
  watch({ shadow, report }) {
    /** For each filter register, the serial number of the access that ended its last measurement. */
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
      // Clearing a control may only pause a measurement. Writing the count afterwards shows that it ended.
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
          // A thread filter must be set for each measurement, so even a pause makes its value stale.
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

import { cached } from '../../../../base/collections';
import { m3upiUnit } from '../../../../pmu/intel/server-units';
import { NOTE, type Rule } from '../../rule';
import type { DecodedControl } from '../../shadow/decoded-control';

/** The events of the mesh stop, which several kinds of box share, have the upper half of the codes. */
const FIRST_MESH_CODE = 0x80;

/** Intel's manual wants these on one counter of an M3UPI. Its event lists and Linux do not. */
function preferredCounter(event: DecodedControl): number | undefined {
  if (event.unit !== m3upiUnit) return undefined;
  return event.code >= FIRST_MESH_CODE ? 2 : event.name().includes('OCCUPANCY') ? 0 : undefined;
}

export const eventOnWrongCounter: Rule = {
  name: 'event-on-wrong-counter',
  severity: 'error',
  summary: "An event is put on a counter that cannot count it, or a fixed counter's pseudo-code on a programmable one.",
  effect: 'There is no fault. The counter counts nothing, or something else.',
  fix: "Use one of the counters that 'pmulab encode' lists for the event.",
  leniency: "A note for an M3UPI's occupancy and mesh events, which only the manual ties to counters 0 and 2.",
  watch({ shadow, report }) {
    const allowedFor = new WeakMap<DecodedControl, { only: readonly number[] | undefined }>();
    return {
      started({ counter, event, start }) {
        const { unit, control } = event;
        const { kind, index, name } = counter;
        if (kind !== 'general') return;
        const fixed = unit.fixed?.findIndex(({ config }) => config === (control & 0xffffn)) ?? -1;
        if (fixed >= 0) {
          report(start, `${name} is given the code that only names fixed counter ${fixed}`);
          return;
        }
        const { only } = cached(allowedFor, event, () => ({ only: shadow.run.catalog.countersFor(unit, control) }));
        if (only && !only.includes(index)) {
          report(
            start,
            `${event.name()} is on ${name}, and works only on counter${only.length > 1 ? 's' : ''} ${only.join(', ')}`,
          );
          return;
        }
        const preferred = only ? undefined : preferredCounter(event);
        if (preferred !== undefined && preferred !== index)
          report(start, `${event.name()} is on ${name}, and the manual wants it on counter ${preferred}`, NOTE);
      },
    };
  },
};

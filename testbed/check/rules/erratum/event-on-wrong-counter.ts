import { cached } from '../../../../base/collections';
import { countsLoadLatency } from '../../../../pmu/intel/pebs-designs';
import { m3upiUnit } from '../../../../pmu/intel/server-units';
import { NOTE, type Rule } from '../../rule';
import type { DecodedControl } from '../../shadow/decoded-control';

/** The mesh events, which several kinds of box share, use the upper half of the event codes. */
const FIRST_MESH_CODE = 0x80;

/** Intel's manual restricts these M3UPI events to one counter, but Intel's event lists and Linux do not. */
function preferredCounter(event: DecodedControl): number | undefined {
  if (event.unit !== m3upiUnit) return undefined;
  return event.code >= FIRST_MESH_CODE ? 2 : event.name().includes('OCCUPANCY') ? 0 : undefined;
}

export const eventOnWrongCounter: Rule = {
  name: 'event-on-wrong-counter',
  severity: 'error',
  summary:
    'An event is put on a counter that cannot count it, or a general counter is given the pseudo-code that stands for a fixed counter.',
  effect: 'There is no fault. The counter counts nothing, or something else.',
  fix: "Use one of the counters that 'pmulab encode' lists for the event.",
  leniency:
    "It is a note for an M3UPI's occupancy and mesh events. Intel's manual restricts them to counters 0 and 2, but Intel's event lists and Linux do not.",
  watch({ shadow, report }) {
    const allowedFor = new WeakMap<DecodedControl, { only: readonly number[] | undefined }>();
    return {
      started({ counter, event, start }) {
        const { unit, control } = event;
        const { kind, index } = counter;
        if (kind !== 'general') return;
        const fixed = unit.fixed?.findIndex(({ config }) => config === (control & 0xffffn)) ?? -1;
        if (fixed >= 0) {
          report(start, `${counter.name} is given the code that only names fixed counter ${fixed}`);
          return;
        }
        const { only } = cached(allowedFor, event, () => ({ only: shadow.run.catalog.countersFor(unit, control) }));
        if (only && !only.includes(index) && !countsLoadLatency(unit.pebs, control, index)) {
          report(
            start,
            `${event.name()} is on ${counter.name}, and works only on counter${only.length > 1 ? 's' : ''} ${only.join(', ')}`,
          );
          return;
        }
        const preferred = only ? undefined : preferredCounter(event);
        if (preferred !== undefined && preferred !== index)
          report(start, `${event.name()} is on ${counter.name}, and the manual wants it on counter ${preferred}`, NOTE);
      },
    };
  },
};

import { setBitPositions } from '../../base/numbers';
import type { CatalogEvent } from '../../events/family';
import { completedFilter, filtersOf } from '../../pmu/filter';
import { configMask, controlFor, type UnitType } from '../../pmu/unit';
import { Flow } from './flow';

/** What a counter is programmed to count. */
export interface EventSelection {
  readonly unit: UnitType;
  readonly control: bigint;
  /** The contents of the filter registers that apply to the event, laid out as perf's `config1`. */
  readonly filter: bigint;
}

/** A selection with its unit mask extracted, since nearly every sub-event tests that field. */
export interface Selector extends EventSelection {
  readonly umask: number;
}

/** One kind of occurrence that no unit mask or filter divides further. A counter counts the sum of those it selects. */
export interface SubEvent {
  /** How often it happens according to the workload's high-level keys. */
  flow(): Flow;
  matches(selector: Selector): boolean;
  /** When a workload gives a rate to a group of sub-events, an idle one gets a part only if all of them are idle. */
  readonly idle?: boolean;
}

/** A sub-event that is selected by the unit masks that pass `test`. */
export const subEvent = (flow: Flow, test: (umask: number) => boolean = () => true): SubEvent => ({
  flow: () => flow,
  matches: ({ umask }) => test(umask),
});

export const hasBits = (bits: number) => (umask: number) => (umask & bits) === bits;

export const codeOf = ({ unit, control }: EventSelection): number => unit.control.fields.event.read(control);

/** A catalog event as the driver would program it, in both rings. */
export function selectionOf({ unit, config, config1 = 0n }: CatalogEvent): EventSelection {
  const control = controlFor(unit, config, { usr: true, os: true });
  return { unit, control, filter: completedFilter(unit, control, config1) };
}

export function selectedFrom(subEvents: readonly SubEvent[], { unit, control, filter }: EventSelection): SubEvent[] {
  const selector = { unit, control, filter, umask: unit.control.fields.umask?.read(control) ?? 0 };
  return subEvents.filter((each) => each.matches(selector));
}

export const selectedFlow = (subEvents: readonly SubEvent[], selection: EventSelection): Flow =>
  Flow.sum(selectedFrom(subEvents, selection).map((each) => each.flow()));

/** The bits of a control that choose the event, without those that only change how it is counted. */
export function eventBits(unit: UnitType): bigint {
  const { cmask, inv, edge, tid_en } = unit.control.fields;
  return [cmask, inv, edge, tid_en].reduce((bits, field) => bits & ~(field?.mask ?? 0n), configMask(unit));
}

/**
 * Adds a sub-event that never happens for each catalog event that selects none of `wired`, so that a workload can give
 * that event a rate. Narrow masks are added first, so that a wide mask selects their sub-events and needs none itself.
 * @param match what selects an added sub-event: any unit mask that has its bits, or only its exact encoding. Use the
 * second where masks are not one bit for each sub-event, or the added one would be counted under other masks too.
 */
export function withUnwiredMasks(
  wired: readonly SubEvent[],
  events: readonly CatalogEvent[],
  match: 'bits' | 'exact' = 'bits',
): SubEvent[] {
  const all = [...wired];
  const narrowFirst = events.toSorted((a, b) => setBitPositions(a.umask).length - setBitPositions(b.umask).length);
  for (const event of narrowFirst) {
    const { unit, code, umask, config } = event;
    if (code === unit.pairing?.mergeCode) continue;
    const selection = selectionOf(event);
    if (selectedFrom(all, selection).length > 0) continue;
    if (match === 'exact') {
      const bits = eventBits(unit);
      all.push({ flow: () => Flow.none, matches: (other) => (other.control & bits) === config });
    } else if (!filtersOf(unit, selection.control).some(({ required }) => required)) {
      // An event that needs a filter gets none, since its sub-event would count under every value of that filter.
      all.push(subEvent(Flow.none, umask === 0 ? (mask) => mask === 0 : hasBits(umask)));
    }
  }
  return all;
}

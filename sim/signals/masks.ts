import type { CatalogEvent } from '../../events/family';
import { present } from '../../base/collections';
import { setBitPositions } from '../../base/numbers';
import { completedFilter, filtersOf } from '../../pmu/filter';
import { controlFor } from '../../pmu/unit';
import { Flow } from './flow';
import type { SubEvent } from './sub-event';

/** A leaf that the unit mask selects when `test` holds. */
export const subEvent = (flow: Flow, test: (umask: number) => boolean = () => true): SubEvent => ({
  flow: () => flow,
  matches: ({ umask }) => test(umask),
});

export const hasBits = (bits: number) => (umask: number) => (umask & bits) === bits;

/**
 * One leaf for each of a family's smallest masks, selected when all its bits are set.
 * @param flows by mask name; the masks left out do not happen
 */
export function maskSubEvents(members: readonly CatalogEvent[], flows: Readonly<Record<string, Flow>>): SubEvent[] {
  const masks = members.filter(({ umask }) => umask !== 0);
  const smallest = masks.filter(
    ({ umask }) => !masks.some((other) => other.umask !== umask && hasBits(other.umask)(umask)),
  );
  for (const name of Object.keys(flows)) present(smallest.find(({ mask }) => mask === name));
  return smallest.map(({ mask, umask }) => subEvent(flows[mask] ?? Flow.none, hasBits(umask)));
}

/**
 * Adds a quiet leaf for each of a code's masks that selects none of `wired`, so that a workload can give it a rate.
 * Narrow masks come first, and a wide one then selects theirs.
 */
export function withUnwiredMasks(wired: readonly SubEvent[], events: readonly CatalogEvent[]): readonly SubEvent[] {
  const subEvents = [...wired];
  for (const { unit, code, umask, config, config1 } of events.toSorted(
    (a, b) => setBitPositions(a.umask).length - setBitPositions(b.umask).length,
  )) {
    if (code === unit.pairing?.mergeCode) continue;
    const control = controlFor(unit, config, { usr: true, os: true });
    // Its quiet leaf would count under every value of the filter.
    if (filtersOf(unit, control).some(({ required }) => required)) continue;
    const selector = { unit, umask, control, filter: completedFilter(unit, control, config1 ?? 0n) };
    if (subEvents.some((each) => each.matches(selector))) continue;
    subEvents.push(subEvent(Flow.none, umask === 0 ? (mask) => mask === 0 : hasBits(umask)));
  }
  return subEvents;
}

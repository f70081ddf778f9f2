import type { CatalogEvent } from '../../events/catalog';
import { present } from '../../pmu/base/collections';
import { Flow } from './flow';
import type { Signal } from './signal';

/** A leaf that the unit mask selects when `test` holds. */
export const leaf = (flow: Flow, test: (umask: number) => boolean = () => true): Signal => ({
  flow: () => flow,
  matches: ({ umask }) => test(umask),
});

export const hasBits = (bits: number) => (umask: number) => (umask & bits) === bits;

/**
 * One leaf for each of a family's smallest masks, selected when all its bits are set.
 * @param flows by mask name; the masks left out do not happen
 */
export function maskLeaves(members: readonly CatalogEvent[], flows: Readonly<Record<string, Flow>>): Signal[] {
  const masks = members.filter(({ umask }) => umask !== 0);
  const smallest = masks.filter(
    ({ umask }) => !masks.some((other) => other.umask !== umask && hasBits(other.umask)(umask)),
  );
  for (const name of Object.keys(flows)) present(smallest.find(({ mask }) => mask === name));
  return smallest.map(({ mask, umask }) => leaf(flows[mask] ?? Flow.none, hasBits(umask)));
}

/*
 * The format of every wiring table. A table maps an event family, such as L2_RQSTS, to a function that says how often
 * each of the family's sub-events happens. Tables name unit masks, and the part's catalog supplies their bits, so one
 * table serves several parts. An event that is in no table does not happen unless a workload gives it a rate.
 */
import { groupBy } from '../../base/collections';
import type { CatalogEvent } from '../../events/family';
import { Flow } from './flow';
import { hasBits, type SubEvent, subEvent } from './sub-event';

/** A sub-event that any of several unit masks selects. It is counted once, however many of them are set. */
export interface NamedSubEvent {
  readonly flow: Flow;
  /** Masks of its own family, or whole names of events with the same code. Names that a part lacks are ignored. */
  readonly names: readonly string[];
  readonly idle?: boolean;
}

/**
 * Returns one flow for the whole family, a flow for each mask name, or a list of sub-events.
 * @param subject the thread or the box whose events are being wired
 * @param has whether the family has a mask on this part, for names that Intel has reused with another layout
 */
export type WiringEntry<Subject> = (
  subject: Subject,
  has: (mask: string) => boolean,
) => Flow | Readonly<Record<string, Flow>> | (NamedSubEvent | SubEvent)[];

/** The keys are family names, without the prefix that Intel gives each uncore unit, such as `UNC_CHA_`. */
export type WiringTable<Subject> = Readonly<Record<string, WiringEntry<Subject>>>;

export const UNCORE_PREFIX = /^UNC_[A-Z\d]+_/;

export const selectedBy = (flow: Flow, ...names: string[]): NamedSubEvent => ({ flow, names });

/** A sub-event that no workload key causes. */
export const unused = (...names: string[]): NamedSubEvent => ({ flow: Flow.none, names, idle: true });

/** A sub-event for each mask name. The masks in `totals` select all of them, even without sharing a bit with them. */
export const partsOf = (totals: readonly string[], flows: Readonly<Record<string, Flow>>): NamedSubEvent[] =>
  Object.entries(flows).map(([mask, flow]) => selectedBy(flow, mask, ...totals));

/** One entry for a family that has different names on different parts. */
export const renamed = <Subject>(families: readonly string[], entry: WiringEntry<Subject>): WiringTable<Subject> =>
  Object.fromEntries(families.map((family) => [family, entry]));

const selects = (umask: number, { umask: named }: CatalogEvent): boolean =>
  named === 0 ? umask === 0 : hasBits(named)(umask);

/** Fills in a family's narrowest masks. The order of sub-events decides how a rate given to their sum is rounded. */
function inCatalogOrder(members: readonly CatalogEvent[], flows: Readonly<Record<string, Flow>>): Record<string, Flow> {
  const masks = members.filter(({ umask }) => umask !== 0);
  const narrowest = masks.filter(({ umask }) => !masks.some((other) => other.umask !== umask && selects(umask, other)));
  return { ...Object.fromEntries(narrowest.map(({ mask }) => [mask, Flow.none])), ...flows };
}

/**
 * The sub-events that a table gives for one event code.
 * @param events the catalog's events with that code
 * @param isIntelCore there, the unit mask also tells apart the families that share a code, so a family's single flow
 * needs one of its own masks. Elsewhere a single flow ignores the unit mask.
 */
export function subEventsFrom<Subject>(
  table: WiringTable<Subject>,
  subject: Subject,
  events: readonly CatalogEvent[],
  isIntelCore = false,
): SubEvent[] {
  return [...groupBy(events, ({ family }) => family)].flatMap(([family, members]) => {
    const entry = table[family.name.replace(UNCORE_PREFIX, '')];
    const wired = entry?.(subject, (name) => members.some(({ mask }) => mask === name)) ?? [];
    if (wired instanceof Flow)
      return [subEvent(wired, (umask) => !isIntelCore || members.some((each) => selects(umask, each)))];
    const listed = Array.isArray(wired) ? wired : partsOf([], isIntelCore ? wired : inCatalogOrder(members, wired));
    return listed.flatMap((each) => {
      if (!('names' in each)) return [each];
      const named = events.filter((event) =>
        each.names.some((name) => event.name === name || (event.family === family && event.mask === name)),
      );
      if (named.length === 0) return [];
      return [{ idle: each.idle, ...subEvent(each.flow, (umask) => named.some((event) => selects(umask, event))) }];
    });
  });
}

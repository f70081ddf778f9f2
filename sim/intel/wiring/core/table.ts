import type { CatalogEvent } from '../../../../events/family';
import { groupBy } from '../../../../base/collections';
import { Flow } from '../../../signals/flow';
import { hasBits, subEvent } from '../../../signals/masks';
import type { SubEvent } from '../../../signals/sub-event';
import type { CoreThread } from './thread';

/** A leaf that each of several masks selects. It is counted once, however many of them are set. */
export interface NamedSubEvent {
  readonly flow: Flow;
  /** Masks of its own family, or whole names of events with the same code. Those that a part lacks are ignored. */
  readonly names: readonly string[];
  readonly idle?: boolean;
}

/** An event's leaves: one flow under all its masks, a flow for each mask name, or a list. */
export type SubEvents = Flow | Readonly<Record<string, Flow>> | (NamedSubEvent | SubEvent)[];

/** @param has whether the family has a mask on this part, for names that Intel has reused with another layout */
export type WiringEntry = (thread: CoreThread, has: (mask: string) => boolean) => SubEvents;

/** By event family. What is in no table does not happen unless a workload gives it a rate. */
export type CoreTable = Readonly<Record<string, WiringEntry>>;

export const selectedBy = (flow: Flow, ...names: string[]): NamedSubEvent => ({ flow, names });

/** Something that the workload never implies. */
export const unused = (...names: string[]): NamedSubEvent => ({ flow: Flow.none, names, idle: true });

/** Flows by mask name, which the `totals` also select although they share no bit with them. */
export const partsOf = (totals: readonly string[], flows: Readonly<Record<string, Flow>>): NamedSubEvent[] =>
  Object.entries(flows).map(([mask, flow]) => selectedBy(flow, mask, ...totals));

/** One entry for an event that has changed its name. */
export const renamed = (families: readonly string[], entry: WiringEntry): CoreTable =>
  Object.fromEntries(families.map((family) => [family, entry]));

const selects = (umask: number, { umask: named }: CatalogEvent): boolean =>
  named === 0 ? umask === 0 : hasBits(named)(umask);

/** @param events a part's events with one code */
export function subEventsFrom(table: CoreTable, thread: CoreThread, events: readonly CatalogEvent[]): SubEvent[] {
  return [...groupBy(events, ({ family }) => family)].flatMap(([family, members]) => {
    const subEvents = table[family.name]?.(thread, (name) => members.some(({ mask }) => mask === name)) ?? [];
    if (subEvents instanceof Flow) return [subEvent(subEvents, (umask) => members.some((member) => selects(umask, member)))];
    return (Array.isArray(subEvents) ? subEvents : partsOf([], subEvents)).flatMap((each) => {
      if (!('names' in each)) return [each];
      const named = events.filter((event) =>
        each.names.some((name) => event.name === name || (event.family === family && event.mask === name)),
      );
      if (named.length === 0) return [];
      return [{ ...subEvent(each.flow, (umask) => named.some((event) => selects(umask, event))), idle: each.idle }];
    });
  });
}

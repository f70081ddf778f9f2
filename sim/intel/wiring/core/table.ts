import type { CatalogEvent } from '../../../../events/family';
import { groupBy } from '../../../../base/collections';
import { Flow } from '../../../signals/flow';
import { hasBits, leaf } from '../../../signals/leaves';
import type { Signal } from '../../../signals/signal';
import type { CoreThread } from './thread';

/** A leaf that each of several masks selects. It is counted once, however many of them are set. */
export interface NamedLeaf {
  readonly flow: Flow;
  /** Masks of its own family, or whole names of events with the same code. Those that a part lacks are ignored. */
  readonly names: readonly string[];
  readonly idle?: boolean;
}

/** An event's leaves: one flow under all its masks, a flow for each mask name, or a list. */
export type Leaves = Flow | Readonly<Record<string, Flow>> | (NamedLeaf | Signal)[];

/** @param has whether the family has a mask on this part, for names that Intel has reused with another layout */
export type Entry = (thread: CoreThread, has: (mask: string) => boolean) => Leaves;

/** By event family. What is in no table does not happen unless a workload gives it a rate. */
export type EventTable = Readonly<Record<string, Entry>>;

export const under = (flow: Flow, ...names: string[]): NamedLeaf => ({ flow, names });

/** Something that the workload never implies. */
export const unused = (...names: string[]): NamedLeaf => ({ flow: Flow.none, names, idle: true });

/** Flows by mask name, which the `totals` also select although they share no bit with them. */
export const partsOf = (totals: readonly string[], flows: Readonly<Record<string, Flow>>): NamedLeaf[] =>
  Object.entries(flows).map(([mask, flow]) => under(flow, mask, ...totals));

/** One entry for an event that has changed its name. */
export const renamed = (families: readonly string[], entry: Entry): EventTable =>
  Object.fromEntries(families.map((family) => [family, entry]));

const selects = (umask: number, { umask: named }: CatalogEvent): boolean =>
  named === 0 ? umask === 0 : hasBits(named)(umask);

/** @param events a part's events with one code */
export function signalsFrom(table: EventTable, thread: CoreThread, events: readonly CatalogEvent[]): Signal[] {
  return [...groupBy(events, ({ family }) => family)].flatMap(([family, members]) => {
    const leaves = table[family.name]?.(thread, (name) => members.some(({ mask }) => mask === name)) ?? [];
    if (leaves instanceof Flow) return [leaf(leaves, (umask) => members.some((member) => selects(umask, member)))];
    return (Array.isArray(leaves) ? leaves : partsOf([], leaves)).flatMap((each) => {
      if (!('names' in each)) return [each];
      const named = events.filter((event) =>
        each.names.some((name) => event.name === name || (event.family === family && event.mask === name)),
      );
      if (named.length === 0) return [];
      return [{ ...leaf(each.flow, (umask) => named.some((event) => selects(umask, event))), idle: each.idle }];
    });
  });
}

import { allowedCounters, eventKey, type EventSpec, fixedCounterFor, needsPair } from '../../events/event-spec';
import { FIRST_FIXED_SLOT, type Placement } from '../box-driver';

/** The counters of one box that a plan may use. */
export interface Room {
  readonly generalCounters: number;
  readonly free: readonly number[];
}

/** One event, and the slots that could hold it, best first. */
export interface Demand {
  readonly event: EventSpec;
  readonly key: string;
  readonly slots: readonly number[];
  readonly paired: boolean;
}

export function demandOf(event: EventSpec, { generalCounters, free }: Room): Demand {
  const fixed = fixedCounterFor(event);
  const paired = needsPair(event);
  const slots = [
    ...(fixed === undefined ? [] : [FIRST_FIXED_SLOT + fixed]),
    ...allowedCounters(event, generalCounters),
  ];
  return {
    event,
    key: eventKey(event),
    paired,
    slots: slots.filter((slot) => free.includes(slot) && (!paired || free.includes(slot + 1))),
  };
}

/** A maximum bipartite matching by augmenting paths: an event moves over when that lets another in. */
function matchSingles(demands: readonly Demand[], blocked: readonly number[]): Placement[] | undefined {
  const holders = new Map<number, Demand>();
  const seat = (demand: Demand, tried: Set<number>): boolean => {
    const open = demand.slots.filter((slot) => !tried.has(slot));
    const slot =
      open.find((each) => !holders.has(each)) ??
      open.find((each) => {
        const holder = holders.get(each);
        return !tried.has(each) && holder !== undefined && seat(holder, tried.add(each));
      });
    if (slot !== undefined) holders.set(slot, demand);
    return slot !== undefined;
  };
  if (!demands.every((demand) => seat(demand, new Set(blocked)))) return undefined;
  return [...holders].map(([slot, { event, key }]) => ({ event, key, slot }));
}

/** A pair takes two counters, which a matching cannot express, so every seating of the few pairs is tried. */
function matchWithPairs(
  [pair, ...others]: readonly Demand[],
  singles: readonly Demand[],
  blocked: readonly number[],
): Placement[] | undefined {
  if (!pair) return matchSingles(singles, blocked);
  for (const slot of pair.slots.filter((each) => !blocked.includes(each))) {
    const rest = matchWithPairs(others, singles, [...blocked, slot, slot + 1]);
    if (rest) return [{ event: pair.event, key: pair.key, slot, partner: slot + 1 }, ...rest];
  }
  return undefined;
}

function matchAll(demands: readonly Demand[]): Placement[] | undefined {
  const [pairs, singles] = [demands.filter(({ paired }) => paired), demands.filter(({ paired }) => !paired)];
  return matchWithPairs(pairs, singles, [])?.sort((a, b) => a.slot - b.slot);
}

/**
 * A counter for every demand, if any seating at all has room for them.
 * @param current events that are counting now, which stay where they are if the rest can fit around them
 */
export function match(demands: readonly Demand[], current: readonly Placement[] = []): Placement[] | undefined {
  if (current.length === 0) return matchAll(demands);
  const pinned = demands.map((demand) => {
    const slot = current.find(({ key }) => key === demand.key)?.slot;
    return slot !== undefined && demand.slots.includes(slot) ? { ...demand, slots: [slot] } : demand;
  });
  return matchAll(pinned) ?? matchAll(demands);
}

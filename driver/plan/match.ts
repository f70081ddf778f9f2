import {
  allowedCounters,
  eventKey,
  type EventSpec,
  fixedCounterFor,
  namesFixedCounter,
  needsPair,
  type Programming,
  programmingsOf,
} from '../../events/event-spec';
import { range, unique } from '../../base/collections';
import { conflict, type FilterNeed } from '../../pmu/filter';
import { withEvent } from '../../pmu/unit';
import { FIRST_FIXED_SLOT, type Placement } from '../boxes/box-driver';

/** The counters of one box that a plan may use. */
export interface Constraints {
  readonly generalCounters: number;
  readonly free: readonly number[];
  /** What other owners need the shared filters to hold. */
  readonly held: readonly FilterNeed[];
  /** Counters that an event must keep off, by its key. */
  readonly barred: ReadonlyMap<string, readonly number[]>;
  /** The keys of events that need an idle counter beside their own. */
  readonly doubled?: readonly string[];
}

/** One event, and the slots that could hold it, best first. */
export interface Candidate {
  readonly event: EventSpec;
  readonly key: string;
  readonly slots: readonly number[];
  readonly paired: boolean;
  /** The ways to program it that leave other owners' filters alone, best first. */
  readonly programmings: readonly Programming[];
}

const clashes = ({ needs }: Programming, held: readonly FilterNeed[]): boolean =>
  needs.some((need) => held.some((other) => conflict(need, other)));

export function candidateOf(
  event: EventSpec,
  { generalCounters, free, held, barred, doubled }: Constraints,
): Candidate {
  const key = eventKey(event);
  const fixed = fixedCounterFor(event);
  const isDoubled = doubled?.includes(key) === true;
  const paired = needsPair(event) || isDoubled;
  // While its fixed counter has another owner, the same event on a programmable counter does as well.
  const twin = namesFixedCounter(event) ? event.unit.fixed?.[fixed ?? -1]?.general : undefined;
  const general = twin === undefined ? allowedCounters(event, generalCounters) : range(generalCounters);
  const slots = [...(fixed === undefined ? [] : [FIRST_FIXED_SLOT + fixed]), ...general];
  const isOpen = (slot: number): boolean => free.includes(slot) && !barred.get(key)?.includes(slot);
  return {
    event,
    key,
    paired,
    slots: slots.filter(
      (slot) => isOpen(slot) && (!paired || isOpen(slot + 1)) && (!isDoubled || slots.includes(slot + 1)),
    ),
    programmings:
      twin === undefined
        ? programmingsOf(event).filter((each) => !clashes(each, held))
        : [{ control: withEvent(event.unit, event.control, twin), needs: [] }],
  };
}

type Seat = Pick<Placement, 'slot' | 'partner'> & { readonly demand: Candidate };

/** Filters are shared whichever counters the events are on, so they are settled apart from the seating. */
function chooseProgrammings([seat, ...others]: readonly Seat[], held: readonly FilterNeed[]): Placement[] | undefined {
  if (!seat) return [];
  const { demand, ...slots } = seat;
  for (const programming of demand.programmings.filter((each) => !clashes(each, held))) {
    const rest = chooseProgrammings(others, [...held, ...programming.needs]);
    if (rest) return [{ event: demand.event, key: demand.key, ...slots, ...programming }, ...rest];
  }
  return undefined;
}

/** A maximum bipartite matching by augmenting paths: an event moves over when that lets another in. */
function matchSingles(demands: readonly Candidate[], blocked: readonly number[]): Seat[] | undefined {
  const holders = new Map<number, Candidate>();
  const seat = (demand: Candidate, tried: Set<number>): boolean => {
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
  return [...holders].map(([slot, demand]) => ({ demand, slot }));
}

/** A pair takes two counters, which a matching cannot express, so every seating of the few pairs is tried. */
function matchWithPairs(
  [pair, ...others]: readonly Candidate[],
  singles: readonly Candidate[],
  blocked: readonly number[],
): Seat[] | undefined {
  if (!pair) return matchSingles(singles, blocked);
  for (const slot of pair.slots.filter((each) => !blocked.includes(each) && !blocked.includes(each + 1))) {
    const rest = matchWithPairs(others, singles, [...blocked, slot, slot + 1]);
    if (rest) return [{ demand: pair, slot, partner: slot + 1 }, ...rest];
  }
  return undefined;
}

function matchAll(demands: readonly Candidate[]): Placement[] | undefined {
  const [pairs, singles] = [demands.filter(({ paired }) => paired), demands.filter(({ paired }) => !paired)];
  const seats = matchWithPairs(pairs, singles, [])?.sort((a, b) => a.slot - b.slot);
  return seats && chooseProgrammings(seats, []);
}

/**
 * A counter for every demand, if any seating at all has room for them.
 * @param current events that are counting now, which stay where they are if the rest can fit around them
 */
export function match(demands: readonly Candidate[], current: readonly Placement[] = []): Placement[] | undefined {
  if (unique(demands.map(({ event }) => event.exclusiveGroup)).length > 1) return undefined;
  const pinned = demands.map((demand) => {
    const now = current.find(({ key }) => key === demand.key);
    if (!now || !demand.slots.includes(now.slot)) return demand;
    return {
      ...demand,
      slots: [now.slot],
      programmings: demand.programmings.filter(({ control }) => control === now.control),
    };
  });
  return (current.length > 0 ? matchAll(pinned) : undefined) ?? matchAll(demands);
}

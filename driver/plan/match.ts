import { range } from '../../base/collections';
import {
  allowedCounters,
  fixedCounterFor,
  namesFixedCounter,
  needsPair,
  type Programming,
  programmingsOf,
} from '../../events/event-spec';
import { conflict, type FilterNeed } from '../../pmu/filter';
import { withEvent } from '../../pmu/unit';
import { FIRST_FIXED_SLOT, type Placement } from '../boxes/box-driver';
import { eventKey, type EventRequest } from './event-request';

/** What limits the plan of one box: its free counters, other owners' filters, and errata. */
export interface Constraints {
  readonly generalCounters: number;
  readonly free: readonly number[];
  /** The values that other owners need the shared filters to keep. */
  readonly held: readonly FilterNeed[];
  /** By event key, the counters that the event must not use. */
  readonly barred: ReadonlyMap<string, readonly number[]>;
  /** The keys of events that need an idle counter beside their own. */
  readonly doubled?: readonly string[];
}

/** An event to be placed, with the slots that could hold it, best first. */
export interface Candidate {
  readonly event: EventRequest;
  readonly key: string;
  readonly slots: readonly number[];
  readonly paired: boolean;
  /** The ways to program it that leave other owners' filters alone, best first. */
  readonly programmings: readonly Programming[];
}

const clashes = ({ needs }: Programming, held: readonly FilterNeed[]): boolean =>
  needs.some((need) => held.some((other) => conflict(need, other)));

export function candidateOf(
  event: EventRequest,
  { generalCounters, free, held, barred, doubled }: Constraints,
): Candidate {
  const key = eventKey(event);
  const fixed = fixedCounterFor(event);
  const isDoubled = doubled?.includes(key) === true;
  const paired = needsPair(event) || isDoubled;
  // If another owner has the fixed counter, the equivalent event on a general counter can replace it.
  const equivalent =
    namesFixedCounter(event) && !event.hasShares ? event.unit.fixed?.[fixed ?? -1]?.general : undefined;
  const general = equivalent === undefined ? allowedCounters(event, generalCounters) : range(generalCounters);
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
      equivalent === undefined
        ? programmingsOf(event).filter((each) => !clashes(each, held))
        : [{ control: withEvent(event.unit, event.control, equivalent), needs: [] }],
  };
}

type Matched = Pick<Placement, 'slot' | 'partner'> & { readonly candidate: Candidate };

/** Chooses filter values that do not conflict, by backtracking. This does not depend on which counters are used. */
function chooseProgrammings(
  [first, ...others]: readonly Matched[],
  held: readonly FilterNeed[],
): Placement[] | undefined {
  if (!first) return [];
  const { candidate, ...slots } = first;
  for (const programming of candidate.programmings.filter((each) => !clashes(each, held))) {
    const rest = chooseProgrammings(others, [...held, ...programming.needs]);
    if (rest) return [{ event: candidate.event, key: candidate.key, ...slots, ...programming }, ...rest];
  }
  return undefined;
}

/** Bipartite matching by augmenting paths: an event moves to another counter if that frees one for a new event. */
function matchSingles(candidates: readonly Candidate[], blocked: readonly number[]): Matched[] | undefined {
  const holders = new Map<number, Candidate>();
  const assign = (candidate: Candidate, tried: Set<number>): boolean => {
    const open = candidate.slots.filter((slot) => !tried.has(slot));
    const slot =
      open.find((each) => !holders.has(each)) ??
      open.find((each) => {
        const holder = holders.get(each);
        return !tried.has(each) && holder !== undefined && assign(holder, tried.add(each));
      });
    if (slot !== undefined) holders.set(slot, candidate);
    return slot !== undefined;
  };
  if (!candidates.every((candidate) => assign(candidate, new Set(blocked)))) return undefined;
  return [...holders].map(([slot, candidate]) => ({ candidate, slot }));
}

/**
 * A matching cannot express an event that takes two counters. Such events are few, so all their positions are tried.
 */
function matchWithPairs(
  [pair, ...others]: readonly Candidate[],
  singles: readonly Candidate[],
  blocked: readonly number[],
): Matched[] | undefined {
  if (!pair) return matchSingles(singles, blocked);
  for (const slot of pair.slots.filter((each) => !blocked.includes(each) && !blocked.includes(each + 1))) {
    const rest = matchWithPairs(others, singles, [...blocked, slot, slot + 1]);
    if (rest) return [{ candidate: pair, slot, partner: slot + 1 }, ...rest];
  }
  return undefined;
}

function matchAll(candidates: readonly Candidate[]): Placement[] | undefined {
  const [pairs, singles] = [candidates.filter(({ paired }) => paired), candidates.filter(({ paired }) => !paired)];
  const matched = matchWithPairs(pairs, singles, [])?.sort((a, b) => a.slot - b.slot);
  return matched && chooseProgrammings(matched, []);
}

/**
 * Finds a counter and filter values for every candidate at once, or returns undefined if that is impossible.
 * @param current events that are counting now. They keep their counters if the others can fit around them
 */
export function match(candidates: readonly Candidate[], current: readonly Placement[] = []): Placement[] | undefined {
  const pinned = candidates.map((candidate) => {
    const now = current.find(({ key }) => key === candidate.key);
    if (!now || !candidate.slots.includes(now.slot)) return candidate;
    return {
      ...candidate,
      slots: [now.slot],
      programmings: candidate.programmings.filter(({ control }) => control === now.control),
    };
  });
  return (current.length > 0 ? matchAll(pinned) : undefined) ?? matchAll(candidates);
}

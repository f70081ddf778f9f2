import { freeze } from 'immer';
import { cached, present, range, unique } from '../../base/collections';
import { fixedCounterFor, isMerge, needsPair } from '../../events/event-spec';
import { bitsIn, filtersOf } from '../../pmu/filter';
import { type Placement, slotsOf } from '../boxes/box-driver';
import { notCounted, type NotCountedReason } from '../registers/failures';
import { eventKey, type EventRequest } from './event-request';
import { type Candidate, candidateOf, type Constraints, match } from './match';

/** The events that are on a box's counters at one time. */
export type CounterAssignment = readonly Placement[];

/** Which event is on which counter of a box, in which turn. One turn means no multiplexing. */
export interface Schedule {
  readonly turns: readonly CounterAssignment[];
  /** The events that are in no turn, by key. */
  readonly refused: ReadonlyMap<string, NotCountedReason>;
}

/** After this many turns, the schedule only ensures that every event has a turn, not that their shares are equal. */
const MOST_TURNS_FOR_FAIRNESS = 24;

const FILTER_IN_USE = notCounted('another owner is using the filter register that it needs');
const NO_ROOM_BESIDE = notCounted('no counter is free for it beside the event that it watches');

/** Why the event could not give a useful count on any machine, if so. */
function unsupportedReason(event: EventRequest): string | undefined {
  const { unit, control, filter, asWritten } = event;
  if (asWritten) return undefined;
  const { cmask, edge, inv } = unit.control.fields;
  if (isMerge(event)) return 'Merge counts nothing, and the driver adds it where it is needed';
  if (unit.edgeNeedsThreshold && !cmask?.isSet(control) && [edge, inv].some((field) => field?.isSet(control))) {
    return 'edge and invert need a threshold here; add thresh=1';
  }
  const unset = filtersOf(unit, control).find(
    (each) => each.required && (each.pool ? filter : bitsIn(each, filter)) === 0n,
  );
  if (unset?.isCounterZero) return 'it watches counter 0, so put an occupancy event before it';
  return unset && 'it counts nothing without a value for its filter register';
}

function whyUnplaceable(
  { event, slots, programmings }: Candidate,
  constraints: Constraints,
): NotCountedReason | undefined {
  const reason = unsupportedReason(event);
  if (reason !== undefined) return { status: 'not supported', reason };
  if (programmings.length === 0) return FILTER_IN_USE;
  if (slots.length > 0) return undefined;
  const hasSlotAmong = (free: readonly number[]): boolean =>
    candidateOf(event, { generalCounters: constraints.generalCounters, free, held: [], barred: new Map() }).slots
      .length > 0;
  if (hasSlotAmong(constraints.free)) return notCounted('an erratum rules out every free counter that could count it');
  if (!hasSlotAmong(range(constraints.generalCounters)) && fixedCounterFor(event) === undefined)
    return { status: 'not supported', reason: 'no counter of this machine can count it' };
  return notCounted(`every ${needsPair(event) ? 'pair of counters' : 'counter'} that could count it has another owner`);
}

/** An event, with the occupancy event that it watches, if any. They count in the same turns or not at all. */
type Bundle = readonly Candidate[];

/** Splits each group that cannot fit into its events, and drops each group that is contained in another. */
function schedulable(groups: readonly (readonly Bundle[])[]): (readonly Candidate[])[] {
  const fitting = groups.flatMap((bundles) => {
    const whole = unique(bundles.flat());
    return match(whole) ? [whole] : bundles;
  });
  const covers = (outer: readonly Candidate[], inner: readonly Candidate[]): boolean =>
    inner.every((candidate) => outer.includes(candidate));
  return fitting.filter(
    (group, index) => !fitting.some((other, at) => covers(other, group) && (other.length > group.length || at < index)),
  );
}

/**
 * Round robin, as in perf: a turn starts with the first group that the previous turn left out, and adds all that fit.
 */
function rotate(
  groups: readonly (readonly Candidate[])[],
  constraints: Constraints,
  current: CounterAssignment,
): CounterAssignment[] {
  const turns: CounterAssignment[] = [];
  const waiting = new Set(groups);
  const starts: number[] = [];
  let start = 0;
  while (waiting.size > 0 || (!starts.includes(start) && turns.length < MOST_TURNS_FOR_FAIRNESS)) {
    starts.push(start);
    let placed: Bundle = [];
    let firstLeftOut: number | undefined;
    for (const index of range(groups.length).map((step) => (start + step) % groups.length)) {
      const group = present(groups[index]);
      const wanted = unique([...placed, ...group]);
      if (wanted.length <= constraints.free.length && match(wanted)) {
        placed = wanted;
        waiting.delete(group);
      } else {
        firstLeftOut ??= index;
      }
    }
    turns.push(present(match(placed, turns.at(-1) ?? current)));
    start = firstLeftOut ?? start;
  }
  // Keep only the repeating cycle. The turns that lead up to it would make the shares unequal.
  return turns.slice(Math.max(0, starts.indexOf(start)));
}

/**
 * Puts all events in one turn if they fit, and otherwise multiplexes them.
 * @param groups events that should count at the same time
 * @param current what the box is counting now
 */
export function schedule(
  groups: readonly (readonly EventRequest[])[],
  constraints: Constraints,
  current: CounterAssignment = [],
): Schedule {
  const candidates = new Map<string, Candidate>();
  const refused = new Map<string, NotCountedReason>();
  const bundleOf = (event: EventRequest): Bundle[] => {
    const bundle = [event, ...(event.watches ? [event.watches] : [])].map((each) =>
      cached(candidates, eventKey(each), () => candidateOf(each, constraints)),
    );
    const whyNot =
      bundle.map((candidate) => whyUnplaceable(candidate, constraints)).find(Boolean) ??
      (bundle.length > 1 && !match(bundle) ? NO_ROOM_BESIDE : undefined);
    if (whyNot) refused.set(eventKey(event), whyNot);
    return whyNot ? [] : [bundle];
  };
  const wanted = groups.map((group) => group.flatMap(bundleOf));
  const atOnce = unique(wanted.flat(2));
  const single = atOnce.length <= constraints.free.length ? match(atOnce, current) : undefined;
  if (single) return freeze({ turns: freeze([single]), refused });
  return freeze({ turns: freeze(rotate(schedulable(wanted), constraints, current)), refused });
}

/** Adds an event on the last counter that no turn uses. An idle box, or one that has the event already, is left as it is. */
export function withSpare(planned: Schedule, spare: Candidate, current: CounterAssignment): Schedule {
  const placed = planned.turns.flat();
  if (placed.length === 0 || placed.some(({ key }) => key === spare.key)) return planned;
  const used = placed.flatMap(slotsOf);
  const slots = spare.slots.filter((slot) => !used.includes(slot)).toSorted((a, b) => b - a);
  const added = match([{ ...spare, slots }], current) ?? [];
  return freeze({ ...planned, turns: freeze(planned.turns.map((turn) => [...turn, ...added])) });
}

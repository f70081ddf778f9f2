import { groupBy, present, unique } from '../../base/collections';
import type { BoxDriver } from '../boxes/box-driver';
import { eventKey, type EventRequest } from './event-request';
import { candidateOf, type Constraints, match } from './match';
import { type CounterAssignment, type Schedule, schedule, withSpare } from './schedule';

export interface RequiredEvents {
  readonly driver: BoxDriver;
  /** Events that should count at the same time. If there are none, the box is released. */
  readonly groups: readonly (readonly EventRequest[])[];
}

/** The events that one box must count, and the box's present state. */
export interface PlanRequest extends RequiredEvents {
  readonly constraints: Constraints;
  readonly current: CounterAssignment;
  /** An event to count as well, if a counter is idle in every turn. */
  readonly spare?: EventRequest | undefined;
}

/** Boxes that follow one schedule, and change turns together. */
export interface Plan {
  readonly drivers: readonly BoxDriver[];
  readonly schedule: Schedule;
}

const groupKey = (group: readonly EventRequest[]): string => group.map(eventKey).join('+');

export const constraintsKey = ({ generalCounters, free, held, barred, doubled = [] }: Constraints): string =>
  [
    generalCounters,
    free,
    held.map(({ register, mask, value }) => `${register}&${mask}=${value}`),
    [...barred].map(([key, slots]) => `${key}!${slots.join('!')}`),
    doubled,
  ].join(';');

/** Equal for boxes that can conflict, because they share filter registers or leak counts into each other. */
export const conflictDomainOf = (driver: BoxDriver): unknown =>
  driver.errata?.leakDomain ?? driver.filterDomain ?? driver;

/** If the boxes of one domain would conflict, gives them all the same request, so that they get the same schedule. */
function unifyConflicting(members: readonly PlanRequest[]): readonly PlanRequest[] {
  const busy = members.filter(({ groups }) => groups.length > 0);
  if (busy.length < 2) return members;
  const { driver, constraints, current, spare } = present(busy[0]);
  const { errata } = driver;
  const events = busy.flatMap(({ groups }) => groups.flat());
  const leaky = errata?.leakDomain === undefined ? undefined : events.filter((event) => errata.leaks(event));
  if (leaky ? leaky.length === 0 : events.every(({ filter }) => filter === 0n)) return members;
  const barred = groupBy(
    busy.flatMap((member) => [...member.constraints.barred]),
    ([key]) => key,
  );
  const common: Constraints = {
    generalCounters: constraints.generalCounters,
    free: constraints.free.filter((slot) => busy.every((member) => member.constraints.free.includes(slot))),
    held: busy.flatMap((member) => member.constraints.held),
    barred: new Map([...barred].map(([key, lists]) => [key, lists.flatMap(([, slots]) => slots)])),
    doubled: unique(leaky?.map(eventKey) ?? []),
  };
  // An event may be requested on one sibling only, but the other sibling must still leave room for it.
  const groups = [
    ...new Map(busy.flatMap((member) => member.groups).map((group) => [groupKey(group), group])).values(),
  ];
  return members.map((member) =>
    busy.includes(member) ? { driver: member.driver, groups, constraints: common, current, spare } : member,
  );
}

/** Schedules every box, without any register access. Boxes with equal requests share one schedule. */
export function plan(requests: readonly PlanRequest[]): readonly Plan[] {
  const domains = [...groupBy(requests, ({ driver }) => conflictDomainOf(driver)).values()];
  const alike = groupBy(domains.flatMap(unifyConflicting), ({ constraints, groups, current, spare }) =>
    [
      constraintsKey(constraints),
      spare && eventKey(spare),
      groups.map(groupKey),
      current.map(({ key, slot, control }) => `${key}@${slot}=${control}`),
    ].join(';'),
  );
  return [...alike.values()].map((members) => {
    const { groups, constraints, current, spare } = present(members[0]);
    const planned = schedule(groups, constraints, current);
    return {
      drivers: members.map((member) => member.driver),
      schedule: spare ? withSpare(planned, candidateOf(spare, constraints), current) : planned,
    };
  });
}

/** The constraints of a box that has no other owner than the one of the `taken` slots. */
function ownConstraints(driver: BoxDriver, events: readonly EventRequest[], taken: readonly number[]): Constraints {
  const { generalCounters, slots, errata } = driver;
  const forbidden = errata?.forbiddenSlots(() => 0n);
  return {
    generalCounters,
    free: slots.filter((slot) => !taken.includes(slot)),
    held: [],
    barred: new Map(events.map((event) => [eventKey(event), forbidden?.(event) ?? []])),
  };
}

interface BoxWish {
  readonly driver: BoxDriver;
  readonly events: readonly EventRequest[];
  readonly taken: readonly number[];
  readonly current: CounterAssignment;
}

/** Finds counters for all the events of the boxes of one conflict domain, or returns undefined if they do not fit. */
export function placeAtOnce(boxes: readonly BoxWish[]): Map<BoxDriver, CounterAssignment> | undefined {
  const requests = boxes.map(({ driver, events, taken, current }): PlanRequest => {
    return { driver, groups: [events], constraints: ownConstraints(driver, events, taken), current };
  });
  const placed = new Map<BoxDriver, CounterAssignment>();
  for (const [index, { driver, groups, constraints, current }] of unifyConflicting(requests).entries()) {
    const events = new Map(groups.flat().map((event) => [eventKey(event), event]));
    const candidates = [...events.values()].map((event) => candidateOf(event, constraints));
    const placements = match(candidates, current);
    if (!placements) return undefined;
    const keys = present(boxes[index]).events.map(eventKey);
    const own = placements.filter(({ key }) => keys.includes(key));
    placed.set(
      driver,
      own.map((placement) => driver.errata?.ownPlacement(placement) ?? placement),
    );
  }
  return placed;
}

/** Whether the events all fit at once on an idle box. */
export const fits = (driver: BoxDriver, events: readonly EventRequest[]): boolean =>
  placeAtOnce([{ driver, events, taken: [], current: [] }]) !== undefined;

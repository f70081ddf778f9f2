import { eventKey, type EventSpec } from '../../events/event-spec';
import { groupBy, present, unique } from '../../base/collections';
import type { BoxDriver } from '../boxes/box-driver';
import { candidateOf, match, type Constraints } from './match';
import { type Schedule, schedule, type CounterAssignment } from './schedule';

/** What is asked of one box, and the state that it is in. */
export interface BoxRequest {
  readonly driver: BoxDriver;
  readonly groups: readonly (readonly EventSpec[])[];
  /** Those of the events that are in every turn. They must fit at once. */
  readonly pinned?: readonly EventSpec[] | undefined;
  readonly constraints: Constraints;
  readonly current: CounterAssignment;
}

/** Boxes that follow one schedule, and change turns together. */
export interface Plan {
  readonly drivers: readonly BoxDriver[];
  readonly schedule: Schedule;
}

const groupKey = (group: readonly EventSpec[]): string => group.map(eventKey).join('+');

export const constraintsKey = ({ generalCounters, free, held, barred, doubled = [] }: Constraints): string =>
  [
    generalCounters,
    free,
    held.map(({ register, mask, value }) => `${register}&${mask}=${value}`),
    [...barred].map(([key, slots]) => `${key}!${slots.join('!')}`),
    doubled,
  ].join(';');

/** The same for boxes that can get in each other's way. */
export const conflictDomainOf = (driver: BoxDriver): unknown =>
  driver.errata?.leakDomain ?? driver.filterDomain ?? driver;

/** Boxes that would get in each other's way get only the room that all of them have, and so the same schedule. */
function inStep(members: readonly BoxRequest[]): readonly BoxRequest[] {
  const busy = members.filter(({ groups }) => groups.length > 0);
  if (busy.length < 2) return members;
  const { driver, constraints, current } = present(busy[0]);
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
  // An event may be asked of one sibling only, and the other must make the same room for it.
  const groups = [
    ...new Map(busy.flatMap((member) => member.groups).map((group) => [groupKey(group), group])).values(),
  ];
  const pinned = busy.flatMap((member) => member.pinned ?? []);
  return members.map((member) =>
    busy.includes(member) ? { driver: member.driver, groups, pinned, constraints: common, current } : member,
  );
}

/** Makes no access. The writes for each placement come from its box's driver, which makes none either. */
export function plan(requests: readonly BoxRequest[]): readonly Plan[] {
  const domains = [...groupBy(requests, ({ driver }) => conflictDomainOf(driver)).values()];
  const alike = groupBy(domains.flatMap(inStep), ({ constraints, groups, pinned = [], current }) =>
    [
      constraintsKey(constraints),
      groups.map(groupKey),
      groupKey(pinned),
      current.map(({ key, slot, control }) => `${key}@${slot}=${control}`),
    ].join(';'),
  );
  return [...alike.values()].map((members) => {
    const { groups, constraints, current, pinned } = present(members[0]);
    return {
      drivers: members.map((member) => member.driver),
      schedule: schedule(groups, constraints, current, pinned),
    };
  });
}

/** Whether the events fit at once on the counters of a box, less those that are taken. */
export function fits(driver: BoxDriver, events: readonly EventSpec[], taken: readonly number[] = []): boolean {
  const { generalCounters, slots, errata } = driver;
  const unfit = errata?.forbiddenSlots(() => 0n);
  const constraints: Constraints = {
    generalCounters,
    free: slots.filter((slot) => !taken.includes(slot)),
    held: [],
    barred: new Map(events.map((event) => [eventKey(event), unfit?.(event) ?? []])),
  };
  return match(events.map((event) => candidateOf(event, constraints))) !== undefined;
}

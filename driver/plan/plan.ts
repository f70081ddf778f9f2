import { eventKey, type EventSpec } from '../../events/event-spec';
import { groupBy, present } from '../../pmu/base/collections';
import type { BoxDriver } from '../box-driver';
import { type Schedule, schedule, type Turn } from './schedule';

/** What is asked of one box, and the state that it is in. */
export interface BoxRequest {
  readonly driver: BoxDriver;
  readonly groups: readonly (readonly EventSpec[])[];
  readonly free: readonly number[];
  readonly current: Turn;
}

/** Boxes that follow one schedule, and change turns together. */
export interface Lane {
  readonly drivers: readonly BoxDriver[];
  readonly schedule: Schedule;
}

/** Makes no access. The writes for each placement come from its box's driver, which makes none either. */
export function plan(requests: readonly BoxRequest[]): readonly Lane[] {
  const alike = groupBy(requests, ({ driver, groups, free, current }) =>
    [
      driver.generalCounters,
      free,
      groups.map((group) => group.map(eventKey).join('+')),
      current.map(({ key, slot }) => `${key}@${slot}`),
    ].join(';'),
  );
  return [...alike.values()].map((members) => {
    const { driver, groups, free, current } = present(members[0]);
    return {
      drivers: members.map((member) => member.driver),
      schedule: schedule(groups, { generalCounters: driver.generalCounters, free }, current),
    };
  });
}

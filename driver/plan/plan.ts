import { eventKey, type EventSpec } from '../../events/event-spec';
import { groupBy, present } from '../../pmu/base/collections';
import type { BoxDriver } from '../box-driver';
import type { Room } from './match';
import { type Schedule, schedule, type Turn } from './schedule';

/** What is asked of one box, and the state that it is in. */
export interface BoxRequest {
  readonly driver: BoxDriver;
  readonly groups: readonly (readonly EventSpec[])[];
  readonly room: Room;
  readonly current: Turn;
}

/** Boxes that follow one schedule, and change turns together. */
export interface Lane {
  readonly drivers: readonly BoxDriver[];
  readonly schedule: Schedule;
}

const groupKey = (group: readonly EventSpec[]): string => group.map(eventKey).join('+');

/** Boxes that share filter registers get only the room that all of them have, and so the same schedule. */
function inStep(requests: readonly BoxRequest[]): BoxRequest[] {
  const usesFilters = ({ groups }: BoxRequest): boolean =>
    groups.some((group) => group.some(({ filter }) => filter !== 0n));
  const domains = groupBy(
    requests,
    (request) => (usesFilters(request) ? request.driver.filterDomain : undefined) ?? request,
  );
  return [...domains.values()].flatMap((members) => {
    const { room, current } = present(members[0]);
    const free = room.free.filter((slot) => members.every((member) => member.room.free.includes(slot)));
    const held = members.flatMap((member) => member.room.held);
    // An event of the whole core is asked of one sibling only, and the other must make the same room for it.
    const groups = members.reduce<BoxRequest['groups']>((all, member) => {
      const known = new Set(all.map(groupKey));
      return [...all, ...member.groups.filter((group) => !known.has(groupKey(group)))];
    }, []);
    return members.map((member) => ({ ...member, groups, room: { ...member.room, free, held }, current }));
  });
}

/** Makes no access. The writes for each placement come from its box's driver, which makes none either. */
export function plan(requests: readonly BoxRequest[]): readonly Lane[] {
  const alike = groupBy(inStep(requests), ({ room, groups, current }) =>
    [
      room.generalCounters,
      room.free,
      room.held.map(({ register, mask, value }) => `${register}&${mask}=${value}`),
      groups.map(groupKey),
      current.map(({ key, slot, control }) => `${key}@${slot}=${control}`),
    ].join(';'),
  );
  return [...alike.values()].map((members) => {
    const { groups, room, current } = present(members[0]);
    return { drivers: members.map((member) => member.driver), schedule: schedule(groups, room, current) };
  });
}

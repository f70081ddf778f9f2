// Linux's rules for the `topdown-*` events. They are shares of the slots counter, and their group's leader is that counter.
import { type EventRequest, withShares } from '../../../driver';
import { slotShareOf } from '../../../events/event-spec';
import { SLOTS_CONFIG } from '../../../pmu/intel/core-unit';
import type { Attr } from './attr';
import type { PerfEvent, PerfSource } from './event';

export const isShare = (source: PerfSource): boolean =>
  source.pmu !== undefined && slotShareOf(source.spec) !== undefined;

/** A share needs a leader that counts slots, and neither may sample. A group can have each share only once. */
export function mayJoin({ samplePeriod, config1 }: Attr, share: EventRequest, leader: PerfEvent | undefined): boolean {
  const configOf = ({ source }: PerfEvent): bigint | undefined =>
    source.pmu && (source.spec.unit === share.unit ? source.spec.config : undefined);
  if (!leader || configOf(leader) !== SLOTS_CONFIG) return false;
  return (
    samplePeriod === 0n &&
    leader.attr.samplePeriod === 0n &&
    config1 === 0n &&
    !leader.group.map(configOf).includes(share.config)
  );
}

/** What the members of a group ask of the counters. The leader comes first, and takes its counter for the shares too. */
export function requestsOf(members: readonly EventRequest[]): (EventRequest | undefined)[] {
  const hasShares = members.some((spec) => slotShareOf(spec) !== undefined);
  return members.map((spec, index) =>
    slotShareOf(spec) !== undefined ? undefined : hasShares && index === 0 ? withShares(spec) : spec,
  );
}

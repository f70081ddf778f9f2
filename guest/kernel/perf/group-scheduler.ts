import { cached, groupBy, present, unique } from '../../../base/collections';
import { type BoxDriver, conflictDomainOf } from '../../../driver';
import type { SimulatedMachine } from '../../../sim';
import { BoxCounters } from './box-counters';
import type { PerfEvent } from './event';
import type { Pmu } from './pmus';
import type { PerfSettings } from './settings';

/** Submits each enabled group to the `BoxCounters` of its box. The driver then decides when each group counts. */
export class GroupScheduler {
  private readonly byDomain = new Map<unknown, BoxCounters>();
  /** For each group leader, the boxes to which its group is submitted. */
  private readonly submittedTo = new Map<PerfEvent, readonly BoxCounters[]>();

  constructor(
    private readonly machine: SimulatedMachine,
    private readonly settings: PerfSettings,
  ) {}

  /** Brings the counts and times of these events up to date. */
  refresh(events: readonly PerfEvent[]): void {
    for (const counters of unique(events.flatMap(({ leader }) => this.submittedTo.get(leader) ?? []))) counters.read();
    for (const event of events) event.account();
  }

  /** Withdraws these events' groups, lets `apply` change their state, grouping or CPU, and submits them again. */
  change(events: readonly PerfEvent[], apply: () => void): void {
    const members = unique(events.flatMap(({ group }) => group));
    const touched = new Set<BoxCounters>();
    for (const member of members) {
      for (const counters of this.submittedTo.get(member) ?? []) {
        counters.withdraw(member);
        touched.add(counters);
      }
      this.submittedTo.delete(member);
    }
    apply();
    for (const leader of unique(members.map((member) => member.leader)))
      for (const counters of this.submit(leader)) touched.add(counters);
    const unfitPinned = [...touched].flatMap((counters) => counters.assign());
    if (unfitPinned.length > 0)
      this.change(unfitPinned, () => unfitPinned.forEach((leader) => (leader.state = 'error')));
  }

  private submit(leader: PerfEvent): readonly BoxCounters[] {
    const { cpu, group } = leader;
    const wanted = cpu === undefined ? [] : group.filter(({ isEnabledInGroup }) => isEnabledInGroup);
    const onCounters = wanted.flatMap((event) => (event.source.pmu ? [{ event, ...event.source }] : []));
    for (const event of group) event.setRunning(onCounters.length === 0 && event.isEnabledInGroup ? cpu : undefined);
    if (cpu === undefined || onCounters.length === 0) return [];
    // A group uses one box, unless it combines the client's uncore clock with CBo events.
    const parts = [...groupBy(onCounters, ({ pmu }) => present(pmu.boxByCpu.get(cpu)))];
    const submittedTo = parts.map(([driver, counted], index) => {
      const softwareEvents = index === 0 ? wanted.filter(({ source }) => !source.pmu) : [];
      const counters = this.countersOf(present(counted[0]).pmu, driver);
      counters.submit({ leader, cpu, driver, counted, softwareEvents });
      return counters;
    });
    this.submittedTo.set(leader, submittedTo);
    return submittedTo;
  }

  private countersOf({ name }: Pmu, driver: BoxDriver): BoxCounters {
    return cached(
      this.byDomain,
      conflictDomainOf(driver),
      () => new BoxCounters(this.machine, this.settings.muxIntervalOf(name)),
    );
  }
}

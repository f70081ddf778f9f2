import { type BoxDriver, conflictDomainOf } from '../../../driver';
import { cached, groupBy, present, unique } from '../../../base/collections';
import type { SimulatedMachine } from '../../../sim/machine';
import { BoxCounters } from './box-counters';
import type { PerfEvent } from './event';
import type { Pmu } from './pmus';
import type { Settings } from './settings';

/** Hands each group that should be counting to the driver of its box. Which of them count when is the driver's choice. */
export class Dispatcher {
  private readonly byDomain = new Map<unknown, BoxCounters>();
  /** Where each leader's group has been handed in. */
  private readonly handedTo = new Map<PerfEvent, readonly BoxCounters[]>();

  constructor(
    private readonly machine: SimulatedMachine,
    private readonly settings: Settings,
  ) {}

  /** Brings the counts and times of these events up to date. */
  refresh(events: readonly PerfEvent[]): void {
    for (const counters of unique(events.flatMap(({ leader }) => this.handedTo.get(leader) ?? []))) counters.read();
    for (const event of events) event.account();
  }

  /** Makes a change to the state, the groups or the CPU of these events, and has the counters follow it. */
  change(events: readonly PerfEvent[], apply: () => void): void {
    const members = unique(events.flatMap(({ group }) => group));
    const touched = new Set<BoxCounters>();
    for (const member of members) {
      for (const counters of this.handedTo.get(member) ?? []) {
        counters.withdraw(member);
        touched.add(counters);
      }
      this.handedTo.delete(member);
    }
    apply();
    for (const leader of unique(members.map((member) => member.leader)))
      for (const counters of this.handIn(leader)) touched.add(counters);
    const crowdedOut = [...touched].flatMap((counters) => counters.assign());
    if (crowdedOut.length > 0) this.change(crowdedOut, () => crowdedOut.forEach((leader) => (leader.state = 'error')));
  }

  private handIn(leader: PerfEvent): readonly BoxCounters[] {
    const { cpu, group } = leader;
    const wanted = cpu === undefined ? [] : group.filter(({ isWanted }) => isWanted);
    const onCounters = wanted.flatMap((event) => (event.source.pmu ? [{ event, ...event.source }] : []));
    for (const event of group) event.setRunning(onCounters.length === 0 && event.isWanted ? cpu : undefined);
    if (cpu === undefined || onCounters.length === 0) return [];
    // There is one box, except beside the client's uncore clock.
    const parts = [...groupBy(onCounters, ({ pmu }) => present(pmu.boxByCpu.get(cpu)))];
    const handedTo = parts.map(([driver, counted], index) => {
      const followers = index === 0 ? wanted.filter(({ source }) => !source.pmu) : [];
      const counters = this.countersOf(present(counted[0]).pmu, driver);
      counters.submit({ leader, cpu, driver, counted, followers });
      return counters;
    });
    this.handedTo.set(leader, handedTo);
    return handedTo;
  }

  private countersOf({ name }: Pmu, driver: BoxDriver): BoxCounters {
    return cached(
      this.byDomain,
      conflictDomainOf(driver),
      () => new BoxCounters(this.machine, this.settings.turnMsOf(name)),
    );
  }
}

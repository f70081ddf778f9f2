import { cached, present, unique } from '../../../base/collections';
import { NS_PER_MS } from '../../../base/duration';
import { larger } from '../../../base/numbers';
import {
  type BoxDriver,
  type BoxEvents,
  CountingRun,
  eventKey,
  type EventRequest,
  fits,
  GroupTotals,
  turnLengthNs,
} from '../../../driver';
import type { SimulatedMachine } from '../../../sim';
import type { PerfEvent } from './event';
import { asKernelDriver, kernelBus, watchdogSlots } from './kernel-driver';
import type { Sysctl } from './settings';

/** The members of one group that need counters in one box. */
export interface GroupRequest {
  readonly leader: PerfEvent;
  readonly cpu: number;
  readonly driver: BoxDriver;
  readonly counted: readonly { readonly event: PerfEvent; readonly spec: EventRequest }[];
  /** The group's software events, which run whenever its hardware events do. */
  readonly softwareEvents: readonly PerfEvent[];
}

const specsOf = (requests: readonly GroupRequest[]): EventRequest[] => [
  ...new Map(requests.flatMap(({ counted }) => counted.map(({ spec }) => [eventKey(spec), spec] as const))).values(),
];

/** Linux's order: pinned groups of a CPU, pinned groups of a task, and then the others, longest waiting first. */
function byPriority({ leader: a }: GroupRequest, { leader: b }: GroupRequest): number {
  const rank = ({ attr, target }: PerfEvent): number => (attr.pinned ? (target.task ? 1 : 0) : 2);
  return rank(a) - rank(b) || (a.attr.pinned ? 0 : Number(a.lastRanNs - b.lastRanNs));
}

/** Runs pmulab's driver for the groups of one box, or of SMT siblings that must be scheduled together. */
export class BoxCounters {
  private requests: GroupRequest[] = [];
  private readonly totals = new Map<GroupRequest, GroupTotals>();
  private readonly kernelDrivers = new Map<BoxDriver, BoxDriver>();
  private run: CountingRun | undefined;
  private lastReadNs = 0n;

  constructor(
    private readonly machine: SimulatedMachine,
    private readonly muxIntervalMs: Sysctl,
  ) {}

  submit(request: GroupRequest): void {
    this.read();
    this.requests.push(request);
    cached(this.kernelDrivers, request.driver, () => asKernelDriver(this.machine, request.driver));
  }

  withdraw(leader: PerfEvent): void {
    this.read();
    this.requests = this.requests.filter((request) => request.leader !== leader);
  }

  /** Reads the counters, unless they were already read at this simulated time. */
  read(): void {
    const nowNs = this.machine.registers.clock.nowNs();
    if (nowNs === this.lastReadNs) return;
    this.lastReadNs = nowNs;
    this.run?.readAll();
    this.collect();
  }

  /** Reschedules the groups, and returns the leaders of the pinned groups that no longer fit. */
  assign(): PerfEvent[] {
    this.totals.clear();
    const assignments = [...this.kernelDrivers].map(([driver, kernelDriver]) =>
      this.assignmentFor(driver, kernelDriver),
    );
    if (this.totals.size > 0) (this.run ??= this.newRun()).assign(assignments);
    else this.stop();
    this.collect();
    return this.requests
      .filter((each) => each.leader.attr.pinned && !this.totals.has(each))
      .map(({ leader }) => leader);
  }

  private stop(): void {
    this.run?.stop();
    this.run = undefined;
  }

  /** Leaves out any group that cannot fit. The driver would split such a group, but Linux never schedules it. */
  private assignmentFor(driver: BoxDriver, kernelDriver: BoxDriver): BoxEvents {
    const [pinned, accepted]: [GroupRequest[], GroupRequest[]] = [[], []];
    for (const request of this.requests.filter((each) => each.driver === driver).sort(byPriority)) {
      if (!fits(driver, specsOf([...pinned, request]), watchdogSlots(this.machine, driver))) continue;
      accepted.push(request);
      if (request.leader.attr.pinned) pinned.push(request);
    }
    const totalsOf = (request: GroupRequest): GroupTotals =>
      cached(this.totals, request, () => new GroupTotals(unique(request.counted.map(({ spec }) => eventKey(spec)))));
    return {
      driver: kernelDriver,
      groups: accepted.map((request) => specsOf([request])),
      pinned: specsOf(pinned),
      totals: accepted.map(totalsOf),
    };
  }

  private newRun(): CountingRun {
    const { clock } = this.machine.registers;
    // Turns grow longer while nobody reads, so that a long sleep is quick to simulate.
    const turnNs = (): bigint =>
      larger(BigInt(this.muxIntervalMs.value * NS_PER_MS), turnLengthNs({}, 1, clock.nowNs() - this.lastReadNs));
    const timing = {
      get turnNs(): bigint {
        return turnNs();
      },
    };
    return new CountingRun(kernelBus(this.machine), { timing, onWake: () => this.collect() });
  }

  /** Adds the driver's new counts to the events, and tells each event whether it is now on a counter. */
  private collect(): void {
    for (const request of this.requests) {
      const { cpu, counted, softwareEvents } = request;
      const [totals, driver] = [this.totals.get(request), this.kernelDrivers.get(request.driver)];
      const counters = counted.map(({ spec }) => totals && this.run?.counterOf(present(driver), eventKey(spec)));
      const isOn = counters.every((counter) => counter !== undefined);
      counted.forEach(({ event, spec }, index) => {
        const counter = isOn ? counters[index] : undefined;
        // An erratum can make the driver split a group. Its members must still count together or not at all.
        if (event.isRunning) event.own.count += totals?.totals(eventKey(spec), 'lap').count ?? 0n;
        event.setRunning(counter && cpu, counter && { slot: counter.placement.slot, last: counter.last });
      });
      totals?.startLap();
      for (const event of softwareEvents) event.setRunning(isOn ? cpu : undefined);
    }
  }
}

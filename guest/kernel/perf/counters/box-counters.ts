/*
 * The scheduler of one box, for counting and sampling alike. As in Linux, each CPU and each task has a list of pinned
 * groups and a list of flexible ones. A turn takes groups from each list up to the first that does not fit. If some
 * are left out, a timer ends the turn, and the first group of their list goes to its back.
 */
import { cached } from '../../../../base/collections';
import { NS_PER_MS } from '../../../../base/duration';
import { larger, smaller } from '../../../../base/numbers';
import { gcd } from '../../../../base/ratio';
import type { Timer } from '../../../../base/timer-queue';
import { type BoxDriver, type Placement, turnLengthNs } from '../../../../driver';
import type { PerfEvent } from '../event';
import type { Sysctl } from '../settings';
import { after } from '../timer';
import { BoxState } from './box-state';
import type { HardwareCounter } from './hardware-counter';
import type { KernelRegisters } from './kernel-registers';
import { type GroupRequest, rankOf, Turn } from './turn';

const byPriority = ({ leader: a }: GroupRequest, { leader: b }: GroupRequest): number =>
  rankOf(a) - rankOf(b) || a.queuePlace - b.queuePlace;

/** Schedules the groups of one box, or of SMT siblings that must be scheduled together. */
export class BoxCounters {
  private readonly requests = new Map<PerfEvent, GroupRequest>();
  private readonly boxes = new Map<BoxDriver, BoxState>();
  /** The groups that are on the counters. */
  private active = new Set<GroupRequest>();
  /** For each list, the first group that the present turn leaves out. */
  private readonly leftOut = new Map<string, GroupRequest>();
  private needsSchedule = false;
  private lastReadNs = 0n;
  private isTurnTimerSet = false;
  private pollTimer: Timer | undefined;

  constructor(
    private readonly registers: KernelRegisters,
    private readonly muxIntervalMs: Sysctl,
  ) {}

  boxOf(driver: BoxDriver): BoxState {
    return cached(this.boxes, driver, () => new BoxState(this.registers, driver));
  }

  /** A group behind one that is waiting only joins the queue. That keeps the cost of opening many events linear. */
  submit(request: GroupRequest): void {
    this.requests.set(request.leader, request);
    const waiting = this.leftOut.get(request.list);
    this.needsSchedule ||= !waiting || byPriority(request, waiting) <= 0;
    this.lastReadNs = this.nowNs;
  }

  /** Stops the group's counters. `schedule` must follow at the same simulated time. */
  withdraw(leader: PerfEvent): void {
    const request = this.requests.get(leader);
    this.requests.delete(leader);
    if (!request) return;
    this.needsSchedule ||= this.active.has(request) || this.leftOut.get(request.list) === request;
    if (!this.active.delete(request)) return;
    const box = this.boxOf(request.driver);
    box.keepOnly(box.counters.filter(({ events }) => !request.counted.some(({ event }) => events.includes(event))));
  }

  counterOf(event: PerfEvent): HardwareCounter | undefined {
    return this.counters.find(({ events }) => events.includes(event));
  }

  /** Reads an event's counter. If its CPU has gone offline, the event stops running. */
  read(event: PerfEvent): void {
    this.lastReadNs = this.nowNs;
    if (this.counterOf(event)?.update() === false) event.setRunning(undefined);
  }

  /** Puts groups on the counters, and returns the leaders of the pinned groups that do not fit. */
  schedule(): PerfEvent[] {
    if (!this.needsSchedule) return [];
    this.needsSchedule = false;
    const queue = [...this.requests.values()].sort(byPriority);
    const turn = this.turnOf(queue);
    const uses = [...this.boxes.values()].map((box) => [box, turn.usesOf(box.driver)] as const);
    // Siblings share filter registers, so every box stops its old counters before any starts new ones.
    for (const [box, wanted] of uses) box.keepOnly(wanted);
    for (const [box, wanted] of uses) box.start(wanted);
    const leaving = [...this.active].filter((request) => !turn.groups.includes(request));
    this.active = new Set(turn.groups);
    for (const request of [...leaving, ...turn.groups]) this.tellEvents(request);
    this.setTurnTimer();
    this.setPollTimer();
    return queue.filter((each) => each.leader.attr.pinned && !this.active.has(each)).map(({ leader }) => leader);
  }

  private get counters(): HardwareCounter[] {
    return [...this.boxes.values()].flatMap(({ counters }) => counters);
  }

  private get isMultiplexing(): boolean {
    return this.leftOut.size > 0;
  }

  private get nowNs(): bigint {
    return this.registers.bus.clock.nowNs();
  }

  private turnOf(queue: readonly GroupRequest[]): Turn {
    const current = (driver: BoxDriver): Placement[] => this.boxOf(driver).counters.map(({ placement }) => placement);
    const turn = new Turn(this.registers.machine, current);
    const { leftOut } = this;
    leftOut.clear();
    if (queue.length <= (queue[0]?.driver.slots.length ?? 0) && turn.add(queue)) return turn;
    for (const request of queue)
      if (!leftOut.has(request.list) && !turn.add([request])) leftOut.set(request.list, request);
    return turn;
  }

  private tellEvents(request: GroupRequest): void {
    const cpu = this.active.has(request) ? request.cpu : undefined;
    for (const { event } of request.counted) event.setRunning(cpu, this.counterOf(event));
    for (const event of request.softwareEvents) event.setRunning(cpu);
  }

  /**
   * A long turn stands for many of Linux's, so it moves the list past all the groups that ran. A step that has no factor
   * in common with the list's length still brings each group to the front in turn, and so gives Linux's shares.
   */
  private rotate(list: string, isLongTurn: boolean): void {
    const groups = [...this.requests.values()].filter((each) => each.list === list).sort(byPriority);
    let step = isLongTurn ? Math.max(1, groups.filter((each) => this.active.has(each)).length) : 1;
    while (gcd(BigInt(step), BigInt(groups.length)) > 1n) step++;
    for (const { leader } of groups.slice(0, step)) leader.goToBackOfQueue();
  }

  /** Turns grow longer while nobody reads, so that a long sleep is quick to simulate. */
  private setTurnTimer(): void {
    if (!this.isMultiplexing || this.isTurnTimerSet) return;
    this.isTurnTimerSet = true;
    const shortestNs = BigInt(this.muxIntervalMs.value * NS_PER_MS);
    const turnNs = larger(shortestNs, turnLengthNs({}, 1, this.nowNs - this.lastReadNs));
    const endTurn = (): void => {
      this.isTurnTimerSet = false;
      for (const list of this.leftOut.keys()) this.rotate(list, turnNs > shortestNs);
      this.needsSchedule = true;
      this.schedule();
    };
    // If a period ends together with the turn, its PMI comes first, so that the sample is not lost.
    const { machine } = this.registers;
    after(machine, turnNs, () =>
      this.counters.some((each) => each.awaitsPmi()) ? after(machine, 1n, endTurn) : endTurn(),
    );
  }

  private setPollTimer(): void {
    this.pollTimer?.cancel();
    const polled = this.counters.filter(({ pollNs }) => pollNs !== undefined);
    if (polled.length === 0) return;
    for (const counter of polled) counter.poll();
    const delayNs = polled.flatMap(({ pollNs }) => pollNs ?? []).reduce(smaller);
    this.pollTimer = after(this.registers.machine, delayNs, () => this.setPollTimer());
  }
}

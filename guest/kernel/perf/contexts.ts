import { cached } from '../../../base/collections';
import { eventKey } from '../../../driver';
import type { SimulatedMachine } from '../../../sim';
import type { Task } from '../task';
import type { Attr } from './attr';
import { addTo, noTotals, PerfEvent, type PerfSource, type PerfTarget, type PerfTotals } from './event';
import type { GroupScheduler } from './group-scheduler';

/** As in Linux, a context holds the events of one task or of one CPU. */
type Context = Task | number | undefined;
const contextOf = ({ task, cpu }: PerfTarget): Context => task ?? cpu;

const leadersOf = (events: readonly PerfEvent[]): PerfEvent[] => events.filter((event) => event.leader === event);
const needsCounter = ({ source }: PerfEvent): boolean => source.pmu !== undefined;

/** Holds every live event, and applies system calls and the life cycle of tasks to them. */
export class PerfContexts {
  private readonly byContext = new Map<Context, Set<PerfEvent>>();
  private lastId = 0n;

  constructor(
    private readonly machine: SimulatedMachine,
    private readonly scheduler: GroupScheduler,
  ) {}

  open(attr: Attr, source: PerfSource, target: PerfTarget, leader: PerfEvent | undefined): PerfEvent {
    const id = ++this.lastId;
    const counted = this.withOwnCounter(attr, source, target, leader);
    const event = new PerfEvent(id, attr, counted, target, this.machine.registers.clock);
    if (target.task && !this.of(target.task).some(needsCounter)) this.chooseCpu(target.task, [event]);
    cached(this.byContext, contextOf(target), () => new Set<PerfEvent>()).add(event);
    this.scheduler.change(leader ? [leader, event] : [event], () => leader && event.join(leader));
    return event;
  }

  close(event: PerfEvent): void {
    const { withChildren: family } = event;
    this.end(family, () => family.forEach((each) => each.leaveGroup()));
  }

  enable(events: readonly PerfEvent[]): void {
    const inactive = events.filter(({ state }) => state === 'off' || state === 'error');
    this.scheduler.change(inactive, () => inactive.forEach((event) => (event.state = 'on')));
  }

  disable(events: readonly PerfEvent[]): void {
    const counting = events.filter(({ state }) => state === 'on');
    this.scheduler.change(counting, () => counting.forEach((event) => (event.state = 'off')));
  }

  /** As in Linux, a reset keeps the times, and the counts of child tasks that have exited. */
  reset(events: readonly PerfEvent[]): void {
    this.scheduler.refresh(events);
    for (const event of events) {
      event.own.count = 0n;
      event.onChange?.();
    }
  }

  /** The totals of each event, including those of every task that has inherited it. */
  totals(events: readonly PerfEvent[]): PerfTotals[] {
    this.scheduler.refresh(events.flatMap(({ withChildren: family }) => family));
    return events.map(({ withChildren: family, ofEndedChildren }) =>
      [ofEndedChildren, ...family.map(({ own }) => own)].reduce(addTo, noTotals()),
    );
  }

  started(task: Task, parent: Task): void {
    const isThread = task.pid === parent.pid;
    const copies = leadersOf(this.of(parent))
      .filter(({ attr }) => attr.inherit && (isThread || !attr.inheritThread))
      .flatMap(({ group }) => {
        const members = group.map((member) => member.copyFor(task));
        for (const member of members.slice(1)) member.join(members[0] ?? member);
        return members;
      });
    if (copies.length === 0) return;
    this.chooseCpu(task, copies);
    this.byContext.set(task, new Set(copies));
    this.scheduler.change(copies, () => undefined);
  }

  executed(task: Task): void {
    const removed = this.of(task).filter(({ attr }) => attr.removeOnExec);
    this.end(removed, () => removed.forEach((event) => event.leaveGroup()));
    const waiting = this.of(task).filter(({ awaitsExec }) => awaitsExec);
    for (const event of waiting) event.awaitsExec = false;
    this.enable(waiting);
  }

  moved(task: Task): void {
    const events = this.of(task);
    this.scheduler.change(events, () => undefined);
    for (const event of [...events, ...this.of(task.cpu)]) {
      // A migration happens in kernel mode, so `exclude_kernel` hides it.
      const isCounting = event.isRunning || (!task.isRunning && event.isEnabledInGroup);
      if (!event.source.pmu && event.source.countsMigrations && isCounting && !event.attr.excludeKernel) {
        event.own.count++;
        event.onChange?.();
      }
    }
    if (!this.machine.isRunning(task.cpu)) this.chooseCpu(task, events);
  }

  /** A task's events are on the counters only while the task is on its CPU. */
  switched(task: Task): void {
    this.scheduler.change(this.of(task), () => undefined);
  }

  ended(task: Task): void {
    this.end(this.of(task), () => undefined);
  }

  of(context: Context): PerfEvent[] {
    return [...(this.byContext.get(context) ?? [])];
  }

  private end(events: readonly PerfEvent[], regroup: () => void): void {
    this.scheduler.change(events, () => {
      for (const event of events) event.state = 'ended';
      regroup();
    });
    for (const event of events) {
      const context = contextOf(event.target);
      this.byContext.get(context)?.delete(event);
      if (this.byContext.get(context)?.size === 0) this.byContext.delete(context);
      if (event.parent?.children.delete(event)) addTo(event.parent.ofEndedChildren, event.own);
    }
  }

  /**
   * Identical events in one context each get a counter. Identical events of different tasks on one CPU share a counter,
   * because on a real host those tasks would never run at the same time.
   */
  private withOwnCounter(
    attr: Attr,
    source: PerfSource,
    target: PerfTarget,
    leader: PerfEvent | undefined,
  ): PerfSource {
    if (!source.pmu || source.pmu.boxes[0]?.freeRunning) return source;
    const inUse = new Set(this.of(contextOf(target)).map((other) => other.source.pmu && eventKey(other.source.spec)));
    const exclusiveGroup = (leader?.attr ?? attr).exclusive ? `group ${leader?.id ?? this.lastId}` : undefined;
    const owner = exclusiveGroup ?? (target.task ? 'task' : 'cpu');
    for (let number = 0; ; number++) {
      const spec = { ...source.spec, exclusiveGroup, copy: `${owner} ${number}` };
      if (!inUse.has(eventKey(spec))) return { ...source, spec };
    }
  }

  /** Moves a measured task to the CPU of its affinity that runs the workload and has the fewest measured tasks. */
  private chooseCpu(task: Task, events: readonly PerfEvent[]): void {
    if (this.machine.program) return;
    if (!events.some(needsCounter) || events.some(({ target }) => target.cpu !== undefined)) return;
    const measuredTasks = new Map<number, number>();
    for (const other of this.byContext.keys()) {
      if (typeof other === 'object' && other !== task && this.of(other).some(needsCounter))
        measuredTasks.set(other.cpu, (measuredTasks.get(other.cpu) ?? 0) + 1);
    }
    const [best] = [task.cpu, ...task.affinity]
      .filter((cpu) => this.machine.isRunning(cpu))
      .sort((a, b) => (measuredTasks.get(a) ?? 0) - (measuredTasks.get(b) ?? 0));
    if (best !== undefined && best !== task.cpu) task.moveTo(best);
  }
}

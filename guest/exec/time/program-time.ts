/*
 * Time under the workload `program`, where the modelled cycles of the program's own execution move the clock.
 *
 * Only one task executes on the host at a time. It gets a budget, runs ahead of the clock, and stops. What it executed
 * is appended to its CPU, which tells when it is due. The clock then moves to the earliest task or timer that is due,
 * and that task makes its system call or gets its next budget. So the tasks run side by side in simulated time, and act
 * in the order of that time, whatever the load on the host.
 *
 * A system call or a timer can wake other tasks. After one, the clock waits until the supervisor finds every task
 * blocked or stopped. A task that is then inside a system call is asleep, and leaves its CPU.
 */
import { present } from '../../../base/collections';
import { larger, smaller } from '../../../base/numbers';
import type { Program, SimulatedMachine } from '../../../sim';
import type { EngineStop, StopHandler } from '../../engine/engine';
import type { Budget } from '../../engine/protocol';
import type { Kernel } from '../../kernel/subsystem';
import { EventKind, type SupervisorEvent } from '../channel/protocol';
import type { UserRegs } from '../channel/user-regs';
import { RunQueue } from '../cpu/run-queue';
import type { TaskListener, Tracee } from '../tasks';
import type { BriefCalls } from './brief-calls';
import type { BusyWaitDetector } from './busy-waits';
import type { ProgramClock } from './clock';
import type { CpuTime } from './cpu-time';
import { TaskExecution } from './task-execution';
import { type TimePolicy, USUAL_WAIT_NS } from './time-policy';

/** How far a task may run ahead of the clock. It is less if others can run, since they may be waiting for its writes. */
const budgetNs = { alone: 1_000_000n, shared: 100_000n } as const;
/** How long a task keeps a CPU that another is waiting for. */
const TIME_SLICE_NS = 1_000_000n;

/** Asking whether a task is blocked takes CPU time, and one that executes seldom is. So wait this many times first. */
const PATIENT_WAITS = 4;

/** The scheduler's view of a task. */
interface Turn {
  /** Absent while the task executes on the host, or is in a system call. */
  stop?: EngineStop | undefined;
  /** When the stop is due. Absent until the stop's counts have been appended to a CPU. */
  dueTick?: bigint | undefined;
  readonly execution: TaskExecution;
  isEmulated: boolean;
  sliceEndTick: bigint;
  /** Its process is ending, so it no longer waits for turns. */
  isEnding: boolean;
}

export class ProgramTime implements TimePolicy, StopHandler, TaskListener {
  /** In the order in which the tasks were created, which breaks ties. */
  private readonly turns = new Map<Tracee, Turn>();
  private readonly queue = new RunQueue();
  /** The task that has a budget, or is making one of the brief system calls. */
  private executing: Tracee | undefined;
  /** The end of each task's latest budget, which outlasts a brief system call if nothing has happened meanwhile. */
  private readonly grantedUntil = new Map<Tracee, bigint>();
  /** Whether a task may have woken, or may yet fall asleep. */
  private isUnsettled = true;
  /** How many waits in a row have brought no event. */
  private timeouts = 0;

  /**
   * @param asleep the policy for the time in which no task can run
   * @param busyWaits absent in real time, where a busy wait ends by itself
   */
  constructor(
    private readonly program: Program,
    private readonly machine: SimulatedMachine,
    private readonly clock: ProgramClock,
    private readonly cpuTime: CpuTime,
    private readonly asleep: TimePolicy,
    private readonly briefCalls: BriefCalls,
    private readonly busyWaits: BusyWaitDetector | undefined,
  ) {}

  get holdsTasks(): boolean {
    return [...this.turns.values()].some(({ stop }) => stop);
  }

  runningOn(cpu: number): ReturnType<Kernel['runningOn']> {
    const task = this.queue.runningOn(cpu);
    return { task, ring: task && this.turns.get(task)?.execution.isInUser ? 'user' : 'kernel' };
  }

  nextWait(): ReturnType<TimePolicy['nextWait']> {
    while (!this.executing && !this.isUnsettled) if (!this.step()) return this.asleep.nextWait();
    // A task that executes for long may have been stopped by a signal.
    return { ns: USUAL_WAIT_NS, wantsIdle: !this.executing || this.timeouts > PATIENT_WAITS };
  }

  observe(event: SupervisorEvent): void {
    const isIdle = event.kind === EventKind.Idle;
    this.timeouts = event.kind === EventKind.Timeout ? this.timeouts + 1 : 0;
    if (isIdle) {
      [this.executing, this.isUnsettled] = [undefined, false];
      for (const [task, { stop }] of this.turns) if (!stop) this.queue.remove(task, 'sleep');
    }
    if (isIdle && this.holdsTasks) return;
    // The host's CPU time is the engine's, and says nothing about the program.
    this.asleep.observe({ ...event, cpuNs: 0n });
    if (isIdle && this.clock.takeHasWoken()) this.unsettle();
  }

  admit(task: Tracee, _event: SupervisorEvent, handle: () => void): void {
    handle();
    this.busyWaits?.afterHandling(task);
  }

  started(task: Tracee): void {
    this.turns.set(task, {
      execution: new TaskExecution(task, this.program, this.machine, this.cpuTime, this.busyWaits),
      isEmulated: false,
      sliceEndTick: 0n,
      isEnding: false,
    });
    this.unsettle();
  }

  /** The engine now starts, which takes long. Asking the supervisor about the others can wait until it has. */
  executed(task: Tracee): void {
    this.executing ??= task;
    present(this.turns.get(task)).execution.dropRemainders();
  }

  /** A task that is killed may be ahead of the clock. Its events must see all that it has executed. */
  ended(task: Tracee): void {
    if (task.isRunning) this.program.advanceTo(this.program.knownUntil(task.cpu));
    this.turns.delete(task);
    this.queue.remove(task, 'exit');
    if (this.executing === task) this.executing = undefined;
    this.unsettle();
  }

  stopped(task: Tracee, stop: EngineStop): void {
    const turn = this.turns.get(task);
    if (!turn || turn.isEnding) return stop.resume();
    Object.assign(turn, { stop, dueTick: undefined, isEmulated: false });
    if (this.executing === task) this.executing = undefined;
    // With every task stopped, none can still wake or fall asleep.
    if (this.isUnsettled && [...this.turns.values()].every((each) => each.stop)) this.isUnsettled = false;
  }

  /** The task cannot wait for its turn here, so any other task that was due meanwhile is served a little late. */
  progressed(task: Tracee, counts: readonly number[]): void {
    const { execution } = present(this.turns.get(task));
    execution.chargeReturn(task.registers());
    execution.chargeUser(counts);
    this.program.advanceTo(this.program.knownUntil(task.cpu));
  }

  releaseOtherThreads(task: Tracee): void {
    for (const [other, turn] of this.turns) {
      if (other.pid !== task.pid || other === task) continue;
      turn.stop?.resume();
      Object.assign(turn, { stop: undefined, isEnding: true });
    }
  }

  /** Moves the clock to the next timer or task that is due, and serves it. Returns false if every task is asleep. */
  private step(): boolean {
    if (this.mustSettle()) return true;
    const next = this.earliest();
    if (!next) return false;
    const [task, turn, dueTick] = next;
    const timerTick = this.timerTick();
    this.program.advanceTo(larger(this.program.nowTick, smaller(dueTick, timerTick ?? dueTick)));
    this.clock.advanceBy(0n);
    if (!this.mustSettle()) this.serve(task, turn);
    return true;
  }

  private earliest(): readonly [Tracee, Turn, bigint] | undefined {
    let found: readonly [Tracee, Turn, bigint] | undefined;
    for (const [task, turn] of this.turns) {
      if (!turn.stop) continue;
      this.queue.add(task);
      if (!task.isRunning) continue;
      turn.dueTick ??= turn.execution.chargeStop(turn.stop);
      if (!found || turn.dueTick < found[2]) found = [task, turn, turn.dueTick];
    }
    return found;
  }

  private serve(task: Tracee, turn: Turn): void {
    const { stop } = turn;
    if (!stop) return;
    for (const fault of stop.pageFaults.splice(0)) task.reportPageFault(fault);
    if (stop.isSyscall) {
      stop.resume(this.enterSyscall(task, turn, stop.registers));
    } else {
      if (!turn.isEmulated) stop.emulate();
      turn.isEmulated = true;
      if (!this.keepsCpu(task, turn)) return;
      this.cpuTime.fireDueTimers(task);
      stop.resume(this.grantBudget(task));
    }
    turn.stop = undefined;
  }

  /** Returns the rest of the task's budget if nothing can have happened to the task, which saves it a stop. */
  private enterSyscall(task: Tracee, turn: Turn, registers: UserRegs): Budget | undefined {
    const { grantedUntil, program } = this;
    if (!this.briefCalls.includes(task, registers)) {
      this.unsettle();
      return undefined;
    }
    this.executing = task;
    turn.execution.chargeReturn(registers);
    if (registers.syscall === 'sched_yield') turn.sliceEndTick = program.nowTick;
    const endTick = this.beforeTimers(grantedUntil.get(task) ?? 0n);
    // A sample may send the task a signal, which it would not notice before its next stop.
    const mustStop = registers.syscall === 'sched_yield' || this.clock.hasWoken || program.willOverflow(task.cpu);
    return mustStop || endTick <= turn.execution.userAfterTick ? undefined : this.budgetUntil(task, endTick);
  }

  /** Says that a task may have woken or been signalled, or may yet fall asleep. */
  private unsettle(): void {
    this.isUnsettled = true;
    this.grantedUntil.clear();
  }

  /** Takes note of what timers and the kernel have done, and returns whether the tasks must settle first. */
  private mustSettle(): boolean {
    if (this.clock.takeHasWoken()) this.unsettle();
    return this.isUnsettled;
  }

  private keepsCpu(task: Tracee, turn: Turn): boolean {
    const { nowTick } = this.program;
    const isSliceOver = nowTick >= turn.sliceEndTick;
    if (isSliceOver) turn.sliceEndTick = nowTick + this.ticksIn(TIME_SLICE_NS);
    this.queue.reconsider(task, isSliceOver);
    return task.isRunning;
  }

  private grantBudget(task: Tracee): Budget {
    const { program } = this;
    const ns = this.queue.isShared ? budgetNs.shared : budgetNs.alone;
    // A core below 1 GHz gets as many cycles as one at 1 GHz, since it would otherwise stop far too often for its work.
    const leastTicks = this.cpuTime.hasTimers(task) ? 0n : ns * this.machine.spec.timebase.ticksPerCycle.core;
    const endTick = this.beforeTimers(program.nowTick + larger(this.ticksIn(ns), leastTicks));
    this.executing = task;
    this.grantedUntil.set(task, endTick);
    return this.budgetUntil(task, endTick);
  }

  /** A budget ends at the next timer, so that the timer finds the task where it should be. */
  private beforeTimers(tick: bigint): bigint {
    return smaller(this.timerTick() ?? tick, smaller(this.program.nextTimerTick ?? tick, tick));
  }

  private budgetUntil({ cpu, stopsAtPageFault }: Tracee, endTick: bigint): Budget {
    const { slotWeights, width } = this.program.slotCostsOn(cpu);
    const cycles =
      Math.max(0, Number((endTick - this.program.knownUntil(cpu)) / this.machine.spec.timebase.ticksPerCycle.core)) + 1;
    return {
      stopsAtPageFault,
      branches: this.machine.executionOf(cpu).branchFilter(),
      loose: { weights: slotWeights, remaining: cycles * width },
      // An overflow that is due already must not keep the task from ever running. One that is far off needs no check.
      exact: this.program.overflowLimits(cpu).filter(({ remaining }) => remaining > 0 && remaining < 2 ** 32),
    };
  }

  private timerTick(): bigint | undefined {
    const dueNs = this.clock.nextDueNs();
    return dueNs === undefined ? undefined : this.ticksIn(dueNs);
  }

  private ticksIn(ns: bigint): bigint {
    return ns * this.machine.spec.timebase.ticksPerNs;
  }
}

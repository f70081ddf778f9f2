import { NS_PER_SECOND } from '../../../base/duration';
import { smaller } from '../../../base/numbers';
import { EventKind, type SupervisorEvent } from '../channel/protocol';
import { UserRegs } from '../channel/user-regs';
import { trappedInstruction } from '../cpu/traps';
import type { Tasks, Tracee } from '../tasks';
import { type BusyWaitDetector, INSTRUCTION_NS } from './busy-waits';
import type { ProgramClock } from './clock';

/** Decides when the machine's time advances. */
export interface TimePolicy {
  /** Whether a task that seems blocked to the supervisor is only waiting for its turn. */
  readonly holdsTasks?: boolean;
  /** How long the supervisor may wait for the next event, and whether it should report that all tasks are blocked. */
  nextWait(): { readonly ns: bigint; readonly wantsIdle: boolean };
  /** Called before each event is handled. */
  observe(event: SupervisorEvent): void;
  /** Calls `handle` for a task's system call or fault, once the simulated time that it costs has passed. */
  admit(task: Tracee, event: SupervisorEvent, handle: () => void): void;
}

/** The longest that pmulab blocks, and so the longest that its own signals wait. */
export const USUAL_WAIT_NS = 20_000_000n;
const COMPUTING_WAIT_NS = 1_000_000n;
/** CPU time that costs no simulated time. It is renewed when all tasks block, or a new register is used. */
const FREE_CPU_NS = 2n * NS_PER_SECOND;
/** How far a busy-waiting task may run ahead of the others. If they all sleep, add 1/8 of its wait so far. */
const LEAST_LEAD_NS = 100_000n;
/** The CPU time for which parents wait for the other tasks to block. It is renewed when all tasks sleep. */
const MOST_HELD_CPU_NS = 250_000_000n;

/** The machine follows the host's clock. */
export class RealTime implements TimePolicy {
  private startNs: bigint | undefined;

  constructor(private readonly clock: ProgramClock) {}

  nextWait(): ReturnType<TimePolicy['nextWait']> {
    return { ns: USUAL_WAIT_NS, wantsIdle: false };
  }

  observe(): void {
    const hostNs = process.hrtime.bigint();
    this.startNs ??= hostNs - this.clock.nowNs();
    this.clock.advanceBy(this.clock.leftUntil(hostNs - this.startNs));
  }

  admit(_task: Tracee, _event: SupervisorEvent, handle: () => void): void {
    handle();
  }
}

/**
 * Time stands still while any task can run, and jumps to the next timer when none can. Two exceptions keep programs
 * from hanging: a busy wait is charged time for its reads, and a long computation is charged its CPU time.
 */
export class VirtualTime implements TimePolicy {
  /** The program's CPU time up to this point is free or has been charged. */
  private accountedCpuNs = FREE_CPU_NS;
  private isComputing = false;
  /** In host time: since when a task has been blocked on pmulab's standard streams, and how much longer to wait. */
  private stream: { readonly sinceNs: bigint; pauseNs: bigint } | undefined;
  private delayedTasks = 0;
  /** The busy-waiting task, if no other has acted since all tasks were last blocked. */
  private soleSpinner: number | undefined;
  private spunNs = 0n;
  private leadNs = 0n;
  /** What goes on once the other tasks have blocked. */
  private readonly held: (() => void)[] = [];
  private heldUntilCpuNs: bigint | undefined;

  constructor(
    private readonly clock: ProgramClock,
    private readonly busyWaits: BusyWaitDetector,
    private readonly tasks: Tasks,
    /** Whether a sample may wake a task, although no timer is pending. */
    private readonly isSampling: () => boolean,
  ) {}

  get holdsTasks(): boolean {
    return this.held.length > 0;
  }

  nextWait(): ReturnType<TimePolicy['nextWait']> {
    this.clock.advanceBy(0n);
    if (this.held.length > 0) return { ns: USUAL_WAIT_NS, wantsIdle: true };
    if (this.stream?.pauseNs) return { ns: smaller(this.stream.pauseNs, USUAL_WAIT_NS), wantsIdle: false };
    const wantsIdle = this.clock.nextDueNs() !== undefined || this.isSampling();
    return { ns: wantsIdle && this.isComputing ? COMPUTING_WAIT_NS : USUAL_WAIT_NS, wantsIdle };
  }

  observe({ kind, tid, value, cpuNs }: SupervisorEvent): void {
    if (kind === EventKind.Cloned || (tid !== 0 && tid !== this.soleSpinner)) this.soleSpinner = undefined;
    if (this.stream) this.stream.pauseNs = 0n;
    if (this.held.length > 0 && (kind === EventKind.Idle || !this.mayHold(cpuNs))) {
      for (const goOn of this.held.splice(0)) goOn();
      return;
    }
    if (kind === EventKind.Idle) return this.idle(cpuNs, value !== 0);
    if (cpuNs <= this.accountedCpuNs) return;
    // Without this, `timeout 1 yes` would never end. If no timer is pending, skip it and keep the run repeatable.
    if (this.clock.nextDueNs() !== undefined) this.clock.advanceBy(cpuNs - this.accountedCpuNs);
    [this.accountedCpuNs, this.isComputing] = [cpuNs, true];
  }

  admit(task: Tracee, event: SupervisorEvent, handle: () => void): void {
    const registers = new UserRegs(event.payload);
    const action = {
      call: event.kind === EventKind.Call ? registers.syscall : undefined,
      instruction: event.kind === EventKind.Fault ? trappedInstruction(event) : undefined,
      callSite: registers.get('rsp'),
    };
    const costNs = this.busyWaits.costBefore(task, action, event.cpuNs);
    const proceed = (): void => {
      if (this.tasks.get(task.tid) !== task) return;
      handle();
      if (this.busyWaits.afterHandling(task)) this.renewFreeCpuTime(event.cpuNs);
    };
    if (costNs === 0n) return proceed();
    // A tool reads the clock as its child starts. The host must not decide whether that time falls in the child's count.
    const mustWait = task.hasForked && costNs <= INSTRUCTION_NS && this.tasks.size > 1 && this.mayHold(event.cpuNs);
    if (mustWait) this.held.push(() => this.charge(task, costNs, proceed));
    else this.charge(task, costNs, proceed);
  }

  private mayHold(cpuNs: bigint): boolean {
    return cpuNs < (this.heldUntilCpuNs ??= cpuNs + MOST_HELD_CPU_NS);
  }

  private charge(task: Tracee, costNs: bigint, proceed: () => void): void {
    const dueNs = this.clock.nowNs() + costNs;
    this.spunNs += costNs;
    this.leadNs += costNs;
    const mostLeadNs = LEAST_LEAD_NS + (this.soleSpinner === task.tid ? this.spunNs / 8n : 0n);
    if (this.tasks.size === 1 || (dueNs < (this.clock.nextDueNs() ?? Infinity) && this.leadNs < mostLeadNs)) {
      this.clock.advanceBy(costNs);
      return proceed();
    }
    // Delay the task as if it slept, so that the other tasks keep up however slowly the host runs them.
    this.leadNs = 0n;
    this.delayedTasks++;
    this.clock.at(dueNs, () => {
      this.delayedTasks--;
      this.soleSpinner = task.tid;
      proceed();
    });
  }

  private renewFreeCpuTime(cpuNs: bigint): void {
    [this.accountedCpuNs, this.isComputing] = [cpuNs + FREE_CPU_NS, false];
  }

  private idle(cpuNs: bigint, waitsForStream: boolean): void {
    this.renewFreeCpuTime(cpuNs);
    this.heldUntilCpuNs = undefined;
    const gapNs = this.clock.leftUntil(
      this.clock.nextDueNs() ?? this.clock.nowNs() + (this.isSampling() ? USUAL_WAIT_NS : 0n),
    );
    if (waitsForStream) {
      // The other end of the stream runs in real time, so the machine must not go faster than that.
      this.stream ??= { sinceNs: process.hrtime.bigint(), pauseNs: 0n };
      this.stream.pauseNs = gapNs - (process.hrtime.bigint() - this.stream.sinceNs);
      if (this.stream.pauseNs > 0n) return;
    }
    this.stream = undefined;
    if (this.delayedTasks === 0) {
      this.busyWaits.reset();
      this.spunNs = this.leadNs = 0n;
    }
    this.soleSpinner = undefined;
    this.jump(this.clock.nowNs() + gapNs);
  }

  /** A jump stops early if a sample wakes a task, or to let pmulab handle Ctrl-C. It resumes when all are idle again. */
  private jump(toNs: bigint): void {
    const pauseAtNs = process.hrtime.bigint() + USUAL_WAIT_NS;
    const { wakeUps } = this.clock;
    const mustStop = (): boolean => this.clock.wakeUps > wakeUps || process.hrtime.bigint() > pauseAtNs;
    if (this.clock.advanceBy(this.clock.leftUntil(toNs), mustStop) > 1) this.soleSpinner = undefined;
  }
}

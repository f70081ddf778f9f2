import { NS_PER_SECOND } from '../../../base/duration';
import { smaller } from '../../../base/numbers';
import { EventKind, type SupervisorEvent } from '../channel/protocol';
import type { Tasks, Tracee } from '../tasks';
import type { BusyWaitDetector } from './busy-waits';
import type { ProgramClock } from './clock';

/** How the machine's time moves. */
export interface TimePolicy {
  /** How long to wait for the program, and whether to hear that all of it is blocked. */
  nextWait(): { readonly ns: bigint; readonly wantsIdle: boolean };
  /** Before each event is handled. */
  observe(event: SupervisorEvent): void;
  /** Has a task's call or fault served, once it has taken its time. */
  admit(task: Tracee, event: SupervisorEvent, handle: () => void): void;
}

/** Signals for pmulab itself are noticed this soon. */
const USUAL_WAIT_NS = 20_000_000n;
const COMPUTING_WAIT_NS = 1_000_000n;
/** The computing that takes no time, after every task was blocked or a register was used for the first time since. */
const FREE_CPU_NS = 2n * NS_PER_SECOND;
/** A spinning task may be ahead of the others by this. If they were all asleep, also by an eighth of its spin so far. */
const LEAST_LEAD_NS = 100_000n;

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

/** Time stands still while any task can run, and jumps to the next timer when none can. */
export class VirtualTime implements TimePolicy {
  /** The program's CPU time up to which computing is free or paid for. */
  private accountedCpuNs = FREE_CPU_NS;
  private isComputing = false;
  /** On the host's clock: since when a task has waited for our standard streams, and how much longer it may. */
  private stream: { readonly sinceNs: bigint; pauseNs: bigint } | undefined;
  private delayedTasks = 0;
  /** The spinning task that has been the only one to act since all were last blocked. */
  private soleSpinner: number | undefined;
  private spunNs = 0n;
  private leadNs = 0n;

  constructor(
    private readonly clock: ProgramClock,
    private readonly busyWaits: BusyWaitDetector,
    private readonly tasks: Tasks,
  ) {}

  nextWait(): ReturnType<TimePolicy['nextWait']> {
    this.clock.advanceBy(0n);
    if (this.stream?.pauseNs) return { ns: smaller(this.stream.pauseNs, USUAL_WAIT_NS), wantsIdle: false };
    const wantsIdle = this.clock.nextDueNs() !== undefined;
    return { ns: wantsIdle && this.isComputing ? COMPUTING_WAIT_NS : USUAL_WAIT_NS, wantsIdle };
  }

  observe({ kind, tid, value, cpuNs }: SupervisorEvent): void {
    if (kind === EventKind.Cloned || (tid !== 0 && tid !== this.soleSpinner)) this.soleSpinner = undefined;
    if (this.stream) this.stream.pauseNs = 0n;
    if (kind === EventKind.Idle) return this.idle(cpuNs, value !== 0);
    if (cpuNs <= this.accountedCpuNs) return;
    // Otherwise `timeout 1 yes` would never end. Without a timer nothing waits for this time, and the run stays exact.
    if (this.clock.nextDueNs() !== undefined) this.clock.advanceBy(cpuNs - this.accountedCpuNs);
    [this.accountedCpuNs, this.isComputing] = [cpuNs, true];
  }

  admit(task: Tracee, event: SupervisorEvent, handle: () => void): void {
    const costNs = this.busyWaits.costBefore(task, event);
    const proceed = (): void => {
      handle();
      if (this.busyWaits.afterHandling(task)) this.renewFreeCpuTime(event.cpuNs);
    };
    if (costNs === 0n) return proceed();
    const dueNs = this.clock.nowNs() + costNs;
    this.spunNs += costNs;
    this.leadNs += costNs;
    const mostLeadNs = LEAST_LEAD_NS + (this.soleSpinner === task.tid ? this.spunNs / 8n : 0n);
    if (this.tasks.size === 1 || (dueNs < (this.clock.nextDueNs() ?? Infinity) && this.leadNs < mostLeadNs)) {
      this.clock.advanceBy(costNs);
      return proceed();
    }
    // The cost becomes a sleep, so that the other tasks keep up however slowly the host runs them.
    this.leadNs = 0n;
    this.delayedTasks++;
    this.clock.at(dueNs, () => {
      this.delayedTasks--;
      this.soleSpinner = task.tid;
      if (this.tasks.get(task.tid) === task) proceed();
    });
  }

  private renewFreeCpuTime(cpuNs: bigint): void {
    [this.accountedCpuNs, this.isComputing] = [cpuNs + FREE_CPU_NS, false];
  }

  private idle(cpuNs: bigint, waitsForStream: boolean): void {
    this.renewFreeCpuTime(cpuNs);
    const gapNs = this.clock.leftUntil(this.clock.nextDueNs() ?? 0n);
    if (waitsForStream) {
      // Whoever is at the other end lives in real time.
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

  /** A long jump can be much work for the model. It is left unfinished now and then, so that Ctrl-C is heard. */
  private jump(toNs: bigint): void {
    const pauseAtNs = process.hrtime.bigint() + USUAL_WAIT_NS;
    for (let stepNs = NS_PER_SECOND; this.clock.nowNs() < toNs && process.hrtime.bigint() < pauseAtNs; stepNs *= 2n)
      if (this.clock.advanceBy(smaller(stepNs, this.clock.leftUntil(toNs))) > 1) this.soleSpinner = undefined;
  }
}

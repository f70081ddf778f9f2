import type { Subscription } from 'rxjs';
import type { Measurement } from '../../driver';
import { NS_PER_MS, NS_PER_SECOND } from '../../base/duration';
import { InputError } from '../../base/input/input-error';
import type { Clock } from '../../pmu/bus/bus';
import type { Invocation } from '../invocation';
import type { Output } from '../output';
import { statusAfter, trapSignals } from '../signals';
import { ChildCommand, type RunningCommand } from './command';
import type { Printer } from './printer';
import { nextReportNs, type StatOptions } from './request';

/** A timer of this length keeps the process alive while it waits for a signal. */
const IDLE_NS = 3600n * NS_PER_SECOND;

/** A machine that counts while time passes that `stat` does not control: the host's, or that of a command. */
export interface LiveMachine {
  readonly clock: Clock;
  readonly printer: Printer;
  /** Starts the measurement. The elapsed time is counted from when this returns. */
  start(): Measurement;
  /** Called before each reading, with the time since the start. */
  catchUp?(elapsedNs: bigint): void;
  /** Starts the command. Without this, it runs directly on the host. */
  launch?(words: readonly string[]): RunningCommand;
  /** Called as soon as the counting is over, however it ended. */
  release(): void;
}

/** Counts until the command ends, the duration is over or a signal arrives, and then restores the machine at once. */
class LiveRun {
  private readonly measurement: Measurement;
  private readonly startNs: bigint;
  private timer: Subscription | undefined;
  private isOver = false;
  private endNs = 0n;
  private printLast: (() => void) | undefined;
  private failure: { error: unknown } | undefined;
  private resolve = (): void => undefined;
  readonly over = new Promise<void>((resolve) => (this.resolve = resolve));

  constructor(
    private readonly machine: LiveMachine,
    private readonly options: StatOptions,
  ) {
    this.measurement = machine.start();
    this.startNs = machine.clock.nowNs();
    this.sleep();
  }

  stop(): void {
    this.finish(() => {
      this.endNs = this.elapsedNs;
      this.machine.catchUp?.(this.endNs);
      const reading = this.measurement.lap();
      this.printLast = this.machine.printer.prepare(reading, this.endNs);
    });
  }

  /** Prints the last results, or throws the error that ended the run. */
  report(err: Output): void {
    if (this.failure) throw this.failure.error;
    this.printLast?.();
    this.machine.printer.end(this.endNs, err);
  }

  private get elapsedNs(): bigint {
    return this.machine.clock.nowNs() - this.startNs;
  }

  private sleep(): void {
    const { intervalPrint, duration } = this.options;
    const nowNs = this.elapsedNs;
    const dueNs = nextReportNs(nowNs, intervalPrint, duration);
    if (dueNs === undefined) return this.after(IDLE_NS, () => this.sleep());
    // The second wait lets the driver's timers for the same moment go first.
    this.after(dueNs - nowNs, () => this.after(0n, () => (dueNs === duration ? this.stop() : this.printInterval())));
  }

  private after(delayNs: bigint, action: () => void): void {
    this.timer = this.machine.clock.scheduler.schedule(action, Number(delayNs) / NS_PER_MS);
  }

  private printInterval(): void {
    const { machine, elapsedNs } = this;
    try {
      machine.catchUp?.(elapsedNs);
      machine.printer.print(this.measurement.lap(), elapsedNs);
      machine.printer.output.flush();
      this.sleep();
    } catch (error) {
      this.failure = { error };
      this.finish(() => undefined);
    }
  }

  private finish(readLast: () => void): void {
    if (this.isOver) return;
    this.isOver = true;
    this.timer?.unsubscribe();
    for (const step of [readLast, () => this.measurement.stop(), () => this.machine.release()]) {
      try {
        step();
      } catch (error) {
        this.failure ??= { error };
      }
    }
    this.resolve();
  }
}

/** @returns whether there were results to print */
export async function runLive(
  machine: LiveMachine,
  options: StatOptions,
  words: readonly string[],
  invocation: Invocation,
): Promise<boolean> {
  let run: LiveRun | undefined;
  let command: RunningCommand | undefined;
  const untrap = trapSignals((signal) => {
    run?.stop();
    command?.pass?.(signal);
    // Ctrl-C is how a run with no end is meant to be ended.
    if (signal !== 'SIGINT' || options.duration !== undefined) invocation.status = statusAfter(signal);
  });
  try {
    run = new LiveRun(machine, options);
    command = words.length > 0 ? (machine.launch?.(words) ?? new ChildCommand(words)) : undefined;
    const ending = await (command?.ended ?? run.over);
    run.stop();
    if (ending) invocation.status = ending.status;
    if (ending?.failure === undefined) run.report(invocation.err);
    else {
      invocation.stoppedBy = new InputError(ending.failure);
      invocation.err.line(`pmulab: ${ending.failure}`);
    }
    if (!ending && machine.printer.refusals.size > 0) invocation.status ||= 1;
    return ending?.failure === undefined;
  } finally {
    untrap();
  }
}

import { config, type SchedulerAction, type SchedulerLike, Subject, type Subscription } from 'rxjs';
import { NS_PER_MS } from '../../../base/duration';
import type { Bus } from '../../../pmu/bus/bus';
import type { Traffic } from '../../../pmu/bus/traffic';
import type { SimulatedMachine } from '../../../sim';
import { describeError } from '../foreign-values';
import type { TimeSpan } from './spans';
import { ContractViolation, Hang } from './trial';

/** No driver needs this many steps without time passing, and a loop reaches them in a moment. */
const hangThreshold = (cpus: number): number => 20_000 + 2000 * cpus;

/** rxjs would otherwise throw a subscriber's error from a timer of Node's, long after the trial. */
function withSynchronousErrors(deliver: () => void): void {
  /* eslint-disable @typescript-eslint/no-deprecated -- rxjs 7 has no other way */
  const before = config.useDeprecatedSynchronousErrorHandling;
  config.useDeprecatedSynchronousErrorHandling = true;
  try {
    deliver();
  } finally {
    config.useDeprecatedSynchronousErrorHandling = before;
  }
  /* eslint-enable @typescript-eslint/no-deprecated */
}

/** Stands between a driver and the machine: it records what the driver does and when, and ends one that hangs. */
export class DriverMonitor {
  readonly bus: Bus;
  readonly traffic: Traffic[] = [];
  readonly busy: TimeSpan[] = [];
  /** Accesses, timers and interrupts so far, the other owners' included. */
  steps = 0;
  private readonly pendingTimers = new Map<Subscription, number>();
  private isMeasurementOver = false;
  private violation: ContractViolation | undefined;
  private stepsAtThisTime = 0;
  private lastNs = 0n;
  private readonly maxSteps: number;
  /** Where accesses take time, a handler may have left the clock between two nanoseconds. */
  private readonly roundingNs: bigint;

  constructor(private readonly machine: SimulatedMachine) {
    const { bus } = machine;
    this.maxSteps = hangThreshold(machine.spec.cpus.length);
    this.roundingNs = machine.faults.has('access-time') ? 1n : 0n;
    machine.traffic.subscribe((each) => (this.traffic.push(each), this.steps++));
    const pmi = new Subject<{ cpu: number }>();
    bus.pmi.subscribe((interrupt) => {
      try {
        if (pmi.observed) this.runCallback('its interrupt handler', () => withSynchronousErrors(() => pmi.next(interrupt)));
      } catch {
        // It is kept as the breach.
      }
    });
    const stepping =
      <A extends unknown[], R>(method: (...args: A) => R) =>
      (...args: A): R => (this.step(), method.apply(bus, args));
    /* eslint-disable @typescript-eslint/unbound-method -- `stepping` binds them */
    this.bus = {
      onlineCpus: stepping(bus.onlineCpus),
      pciFunctions: stepping(bus.pciFunctions),
      cpuid: stepping(bus.cpuid),
      readMsr: stepping(bus.readMsr),
      writeMsr: stepping(bus.writeMsr),
      readPci: stepping(bus.readPci),
      writePci: stepping(bus.writePci),
      readMmio: stepping(bus.readMmio),
      clock: { nowNs: () => bus.clock.nowNs(), scheduler: this.scheduler(bus.clock.scheduler) },
      pmi: pmi.asObservable(),
    };
    /* eslint-enable @typescript-eslint/unbound-method */
  }

  /** Runs the driver's code, and notes the time that it took. */
  runDriverCode(work: () => void): TimeSpan {
    const { clock } = this.machine.bus;
    const fromNs = clock.nowNs();
    if (fromNs !== this.lastNs) this.stepsAtThisTime = 0;
    try {
      work();
    } finally {
      this.lastNs = clock.nowNs();
    }
    const span = { fromNs, toNs: this.lastNs + this.roundingNs };
    this.busy.push(span);
    return span;
  }

  /** A driver may have caught the breach when it was first thrown. */
  throwIfViolated(): void {
    if (this.violation) throw this.violation;
  }

  /** The kit is in control again, so the driver has not hung. */
  resume(): void {
    this.throwIfViolated();
    this.stepsAtThisTime = 0;
  }

  /**
   * From now on, a timer must leave the machine alone. A late interrupt may still be handled.
   * @returns the longest that one of the driver's timers may have left to wait
   */
  endMeasurement(): bigint {
    this.isMeasurementOver = true;
    const delaysMs = [...this.pendingTimers].map(([timer, delayMs]) => (timer.closed ? 0 : delayMs));
    return BigInt(Math.ceil(delaysMs.reduce((a, b) => Math.max(a, b), 0) * NS_PER_MS));
  }

  private step(): void {
    if (++this.stepsAtThisTime > this.maxSteps) {
      this.violation ??= new Hang(
        `the driver hangs: it made ${this.maxSteps.toLocaleString('en-US')} accesses or timer calls without letting time pass. ` +
          'Simulated time moves only between its calls, and towards a timer whose delay is above 0',
      );
    }
    this.throwIfViolated();
  }

  private runCallback(where: string, work: () => void): void {
    this.steps++;
    try {
      this.runDriverCode(() => {
        this.step();
        work();
      });
    } catch (error) {
      this.violation ??= new ContractViolation(`the driver threw in ${where}, where nobody can catch it: ${describeError(error)}`);
    }
    this.throwIfViolated();
  }

  private runTimer(work: () => void): void {
    const before = this.traffic.length;
    this.runCallback('a timer', work);
    if (this.isMeasurementOver && this.traffic.length > before)
      this.violation ??= new ContractViolation('a timer of the driver accessed the machine after the measurement was over');
  }

  private scheduler(inner: SchedulerLike): SchedulerLike {
    const { pendingTimers } = this;
    const runTimer = this.runTimer.bind(this);
    return {
      now: () => inner.now(),
      schedule<T>(work: (this: SchedulerAction<T>, state?: T) => void, delayMs = 0, first?: T): Subscription {
        const timer = inner.schedule<T | undefined>(
          function (state) {
            pendingTimers.delete(timer);
            runTimer(() => work.call(this as SchedulerAction<T>, state));
          },
          delayMs,
          first,
        );
        pendingTimers.set(timer, delayMs);
        return timer;
      },
    };
  }
}

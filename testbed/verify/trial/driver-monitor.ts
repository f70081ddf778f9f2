import { config, type SchedulerAction, type SchedulerLike, Subject, type Subscription } from 'rxjs';
import { NS_PER_MS } from '../../../base/duration';
import { withCommas } from '../../../base/numbers';
import { busOf, type BusQueries, perform } from '../../../pmu/bus/access';
import type { Bus } from '../../../pmu/bus/bus';
import type { Traffic } from '../../../pmu/bus/traffic';
import type { SimulatedMachine } from '../../../sim';
import { describeError } from '../foreign-values';
import type { TimeSpan } from './spans';
import { ContractViolation, Hang } from './trial';

/** No working driver takes this many steps at one instant, and an endless loop reaches them quickly. */
const hangThreshold = (cpus: number): number => 20_000 + 2000 * cpus;

/** rxjs would otherwise throw a subscriber's error from a Node timer, long after the trial has ended. */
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

/**
 * Gives a driver its bus, records what the driver does and when, and detects hangs. A step is an access, a timer or an
 * interrupt. The driver hangs if it takes too many steps while simulated time stands still.
 */
export class DriverMonitor {
  readonly bus: Bus;
  readonly traffic: Traffic[] = [];
  readonly busy: TimeSpan[] = [];
  /** The steps so far, including other owners' accesses. */
  steps = 0;
  private readonly pendingTimers = new Map<Subscription, number>();
  private isMeasurementOver = false;
  private violation: ContractViolation | undefined;
  private stepsAtThisTime = 0;
  private lastNs = 0n;
  private readonly maxSteps: number;
  /** If accesses take time, the clock may stand between two nanoseconds, so the end of a span is rounded up. */
  private readonly roundingNs: bigint;

  constructor(private readonly machine: SimulatedMachine) {
    const { bus } = machine;
    this.maxSteps = hangThreshold(machine.spec.cpus.length);
    this.roundingNs = machine.faults.has('access-time') ? 1n : 0n;
    machine.traffic.subscribe((each) => (this.traffic.push(each), this.steps++));
    const pmi = new Subject<{ cpu: number }>();
    bus.pmi.subscribe((interrupt) => {
      try {
        if (pmi.observed)
          this.runCallback('its interrupt handler', () => withSynchronousErrors(() => pmi.next(interrupt)));
      } catch {
        // The error is kept in `violation`, and `resume` throws it.
      }
    });
    const queries: BusQueries = {
      onlineCpus: () => (this.step(), bus.onlineCpus()),
      pciFunctions: () => (this.step(), bus.pciFunctions()),
      cpuid: (cpu, leaf, subleaf) => (this.step(), bus.cpuid(cpu, leaf, subleaf)),
      clock: { nowNs: () => bus.clock.nowNs(), scheduler: this.scheduler(bus.clock.scheduler) },
      pmi: pmi.asObservable(),
    };
    this.bus = busOf(queries, (request) => (this.step(), perform(bus, request)));
  }

  /** Runs the driver's code, and records the simulated time that it took. */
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

  /** Throws the violation again, because the driver may have caught it the first time. */
  private throwIfViolated(): void {
    if (this.violation) throw this.violation;
  }

  /** Called when the driver has returned control, which shows that it has not hung. */
  resume(): void {
    this.throwIfViolated();
    this.stepsAtThisTime = 0;
  }

  /**
   * From now on, the driver's timers must not access the machine. It may still handle a late interrupt.
   * @returns an upper bound on the time until its last pending timer fires
   */
  endMeasurement(): bigint {
    this.isMeasurementOver = true;
    const delaysMs = [...this.pendingTimers].map(([timer, delayMs]) => (timer.closed ? 0 : delayMs));
    return BigInt(Math.ceil(delaysMs.reduce((a, b) => Math.max(a, b), 0) * NS_PER_MS));
  }

  private step(): void {
    if (++this.stepsAtThisTime > this.maxSteps) {
      this.violation ??= new Hang(
        `the driver hangs: it made ${withCommas(this.maxSteps)} accesses or timer calls without letting time pass. ` +
          'Simulated time passes only between calls to the driver, so wait with a timer whose delay is above 0',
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
      this.violation ??= new ContractViolation(
        `the driver threw in ${where}, where nobody can catch it: ${describeError(error)}`,
      );
    }
    this.throwIfViolated();
  }

  private runTimer(work: () => void): void {
    const before = this.traffic.length;
    this.runCallback('a timer', work);
    if (this.isMeasurementOver && this.traffic.length > before)
      this.violation ??= new ContractViolation(
        'a timer of the driver accessed the machine after the measurement was over',
      );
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

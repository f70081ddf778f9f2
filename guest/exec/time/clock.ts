import { NS_PER_SECOND } from '../../../base/duration';
import { QueuedTimer, type Timer, TimerQueue } from '../../../base/timer-queue';
import type { SimulatedMachine } from '../../../sim';

export const clockIds = { realtime: 0, monotonic: 1 } as const;
/** CLOCK_REALTIME, CLOCK_REALTIME_COARSE, CLOCK_REALTIME_ALARM and CLOCK_TAI. */
export const WALL_CLOCKS = [0, 5, 8, 11];
/** CLOCK_MONOTONIC, with its RAW and COARSE forms, CLOCK_BOOTTIME and CLOCK_BOOTTIME_ALARM. */
const UPTIME_CLOCKS = [1, 4, 6, 7, 9];

/** Uptime does not start at zero, because many programs treat a time near zero as "never". */
const UPTIME_AT_START_NS = 1000n * NS_PER_SECOND;
/** Programs use a timeout longer than this to mean "for ever", so it gets no timer. */
const FOREVER_NS = 10n * 366n * 24n * 3600n * NS_PER_SECOND;

export const isSimulatedClock = (id: number): boolean => WALL_CLOCKS.includes(id) || UPTIME_CLOCKS.includes(id);

/** The program's clocks and timers, which follow the machine's time. */
export class ProgramClock {
  wakeUps = 0;
  /** Whether a timer has fired, or a wake-up was noted, since `takeHasWoken` was last called. */
  hasWoken = false;
  private readonly timers = new TimerQueue();
  /** Rounded to a whole second, so that differences of `date +%s` are the same in every run. */
  private readonly wallAtStartNs = BigInt(Math.floor(new Date().getTime() / 1000)) * NS_PER_SECOND;

  constructor(private readonly machine: SimulatedMachine) {}

  /** The machine's time, in which all deadlines are given. */
  nowNs(): bigint {
    return this.machine.registers.clock.nowNs();
  }

  /** Reads the simulated clock that has this `clockid_t`. */
  read(id: number): bigint {
    return this.nowNs() + (WALL_CLOCKS.includes(id) ? this.wallAtStartNs : UPTIME_AT_START_NS);
  }

  /** Converts a timeout to a deadline. `ns` is a time on the clock `absoluteOn`, if given, or else a duration. */
  dueFor(ns: bigint, absoluteOn?: number): bigint {
    return this.nowNs() + ns - (absoluteOn === undefined ? 0n : this.read(absoluteOn));
  }

  leftUntil(dueNs: bigint): bigint {
    return dueNs > this.nowNs() ? dueNs - this.nowNs() : 0n;
  }

  at(dueNs: bigint, action: () => void): Timer {
    const timer = new QueuedTimer(dueNs, action);
    if (this.leftUntil(dueNs) < FOREVER_NS) this.timers.add(timer);
    return timer;
  }

  nextDueNs(): bigint | undefined {
    return this.timers.earliest()?.due;
  }

  /**
   * Advances the machine, and fires each timer that falls due, at its deadline. Returns how many fired.
   * @param mustStop is asked after each of the machine's own timers and interrupts
   */
  advanceBy(ns: bigint, mustStop?: () => boolean): number {
    const targetNs = this.nowNs() + ns;
    let fired = 0;
    for (let next; (next = this.timers.earliest()) && next.due <= targetNs; fired++) {
      if (!this.moveTo(next.due, mustStop)) return fired;
      next.fire();
      this.hasWoken = true;
    }
    this.moveTo(targetNs, mustStop);
    return fired;
  }

  /** Says that the kernel has done something that may wake a task, such as sending it a signal. */
  noteWakeUp(): void {
    this.wakeUps++;
    this.hasWoken = true;
  }

  takeHasWoken(): boolean {
    const { hasWoken } = this;
    this.hasWoken = false;
    return hasWoken;
  }

  /** Returns whether the machine has got there. */
  private moveTo(ns: bigint, mustStop?: () => boolean): boolean {
    if (ns > this.nowNs()) this.machine.advanceToNs(ns, mustStop);
    return this.nowNs() >= ns;
  }
}

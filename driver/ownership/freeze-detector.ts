import type { Subscription } from 'rxjs';
import { NS_PER_MS } from '../../base/duration';
import { smaller } from '../../base/numbers';
import type { BoxDriver, CountRegister, HiddenFreeze } from '../boxes/box-driver';
import { pollTimeNs } from '../plan/timing';
import { hasCode, isRecoverable, notCounted, type NotCountedReason, reasonFor } from '../registers/failures';
import type { RegisterIo } from '../registers/register-io';
import type { BitWatch } from '../registers/shared-bus-state';
import { ALL_BITS, type RegisterWrite } from '../registers/steps';
import { CounterReservation, releaseAll } from './counter-reservation';

const FROZEN = notCounted("its socket's uncore was frozen from outside");
const CLOCK_LOST = notCounted('another owner took or froze the counter that watched for a freeze of its socket');

/** Every uncore clock ticks at least once in this time. */
const LONGEST_TICK_NS = 100n;
/** The clock's rate is learnt from a few early checks, at intervals that grow by `CHECK_GROWTH` each time. */
const FIRST_CHECK_NS = 1000n;
const CHECK_GROWTH = 8n;

/** A count that was read at some moment between `fromNs` and `toNs`. */
interface ClockReading {
  readonly count: bigint;
  readonly fromNs: bigint;
  readonly toNs: bigint;
}

interface ClockCounter {
  readonly reservation: CounterReservation;
  readonly countRegister: CountRegister;
  readonly gates: readonly RegisterWrite[];
  last: ClockReading;
  /** A lower bound on the clock's rate: it has been seen to tick at least `ticks` times in at most `withinNs`. */
  ticks: bigint;
  withinNs: bigint;
}

export interface WatchedRun {
  /** Whether the run has events of its own in this box. */
  uses(driver: BoxDriver): boolean;
  /** Runs a timer's action, and ends the run if that throws. */
  inBackground(action: () => void): void;
  /** Whether one of the run's own overflows has frozen the socket. The PMI handler lifts such a freeze. */
  hasOwnFreeze?(): boolean;
}

/**
 * Detects a freeze that no register shows: Skylake-SP's global freeze. The detector runs a spare counter on an uncore
 * clock, and checks it each time the run reads its counters. If the clock has stalled, the detector records a gap,
 * reports it to the other runs on the bus, and lifts the freeze. The run then marks the interval as not counted.
 */
export class FreezeDetector {
  /** The number of gaps found so far. `whyNot` explains the latest. */
  gaps = 0;
  whyNot: NotCountedReason = FROZEN;
  private counter: ClockCounter | undefined;
  /** Set if the unfreeze write was refused. */
  private refusal: NotCountedReason | undefined;
  /** Another run that finds the freeze first will lift it, so that run reports it through this watch. */
  private readonly freezeSeenElsewhere: BitWatch;
  private timer: Subscription | undefined;

  constructor(
    private readonly freeze: HiddenFreeze,
    private readonly registers: RegisterIo,
    private readonly run: WatchedRun,
  ) {
    const { ref, value: mask } = freeze.unfreeze;
    this.freezeSeenElsewhere = registers.shared.watch({ ref, mask, value: 0n });
  }

  get driver(): BoxDriver | undefined {
    return this.counter?.reservation.driver;
  }

  /** Starts a clock counter, preferably in a box that the run does not use, and lifts any freeze. */
  start(): void {
    if (this.counter) return;
    this.startClockIn((driver) => !this.run.uses(driver));
    if (!this.driver) this.startClockIn((driver) => this.run.uses(driver));
    if (this.findGap() === FROZEN) this.reportGap();
    this.unfreeze();
    this.recordReportedGap();
    this.scheduleCheck(FIRST_CHECK_NS);
  }

  /** Call this after reading the run's counters, so that it covers their whole interval. */
  check(): void {
    const gap = this.findGap();
    if (gap === FROZEN) {
      this.reportGap();
      if (!this.run.hasOwnFreeze?.()) this.unfreeze();
    } else if (gap) {
      this.recordGap(gap);
      this.release();
      this.start();
    }
    this.recordReportedGap();
  }

  /** Reports a gap to the detectors of all runs on this socket, including this one. */
  reportGap(): void {
    this.registers.shared.observe(this.freeze.unfreeze.ref, ALL_BITS);
  }

  release(): void {
    this.timer?.unsubscribe();
    if (this.counter) releaseAll([this.counter.reservation]);
    this.counter = undefined;
  }

  close(): void {
    this.release();
    this.registers.shared.unwatch(this.freezeSeenElsewhere);
  }

  private startClockIn(suits: (driver: BoxDriver) => boolean): void {
    const failed = new Set<BoxDriver>();
    for (const [driver, config] of this.freeze.clocks()) {
      if (failed.has(driver) || !suits(driver)) continue;
      const reservation = new CounterReservation(driver, this.registers);
      try {
        if (!reservation.freeSlots().includes(config.slot)) continue;
        const unread = { count: 0n, fromNs: 0n, toNs: 0n };
        const [countRegister, gates] = [driver.countRegister(config), driver.gates(config)];
        this.counter = { reservation, countRegister, gates, last: unread, ticks: 0n, withinNs: 1n };
        // A clock needs no filter, and the run's own events in this box may have set one.
        reservation.open({ leavesFilters: true });
        reservation.claim(config.slot);
        reservation.start(config, 0n);
        this.counter.last = this.readClock(countRegister);
        if (gates.every((gate) => this.registers.holds(gate))) return;
      } catch (error) {
        if (!isRecoverable(error)) throw error;
        // Under lockdown, every other box would refuse too.
        if (hasCode(error, 'EPERM')) return this.release();
      }
      failed.add(driver);
      this.release();
    }
  }

  private readClock({ ref }: CountRegister): ClockReading {
    const { clock } = this.registers.bus;
    return { fromNs: clock.nowNs(), count: this.registers.read(ref), toNs: clock.nowNs() };
  }

  /** Why counts since the last check cannot be trusted, if they cannot. */
  private findGap(): NotCountedReason | undefined {
    const { counter, registers } = this;
    if (!counter) return undefined;
    try {
      const { last } = counter;
      const now = (counter.last = this.readClock(counter.countRegister));
      const isOurs =
        counter.reservation.dropStolen().length === 0 && counter.gates.every((gate) => registers.holds(gate));
      if (!isOurs) return CLOCK_LOST;
      return this.hasStalled(counter, last, now) ? FROZEN : undefined;
    } catch (error) {
      return reasonFor(error);
    }
  }

  /**
   * If accesses take time, as on a host, a running clock never reads the same twice in a row. If they take no time, the
   * clock must have kept up the rate that it has shown so far.
   */
  private hasStalled(counter: ClockCounter, last: ClockReading, now: ClockReading): boolean {
    if (this.registers.bus.clock.nowNs() - now.toNs >= LONGEST_TICK_NS)
      return this.readClock(counter.countRegister).count === now.count;
    const ticks = BigInt.asUintN(counter.countRegister.width, now.count - last.count);
    const leastNs = now.fromNs - last.toNs;
    if (ticks === 0n && leastNs >= (this.refusal ? 1n : LONGEST_TICK_NS)) return true;
    // Times and ticks are both rounded down, so each may be off by one.
    if ((ticks + 1n) * counter.withinNs < (counter.ticks - 1n) * (leastNs - 1n)) return true;
    if (ticks > counter.ticks) [counter.ticks, counter.withinNs] = [ticks, now.toNs - last.fromNs + 1n];
    return false;
  }

  /** Early checks are needed only if accesses take no time. Later ones are frequent enough not to miss a wrap. */
  private scheduleCheck(wantedNs: bigint): void {
    const { counter } = this;
    if (!counter) return;
    const { clock } = this.registers.bus;
    const pollNs = pollTimeNs(counter.countRegister);
    const delayNs = clock.nowNs() - counter.last.toNs >= LONGEST_TICK_NS ? pollNs : smaller(wantedNs, pollNs);
    const recheck = (): void => {
      this.check();
      if (this.counter === counter) this.scheduleCheck(CHECK_GROWTH * delayNs);
    };
    this.timer = clock.scheduler.schedule(() => this.run.inBackground(recheck), Number(delayNs) / NS_PER_MS);
  }

  /** If there is no spare counter and the unfreeze write was refused, a freeze cannot be ruled out, so it is a gap. */
  private recordReportedGap(): void {
    if (this.freezeSeenElsewhere.hasChanged || (this.refusal && !this.counter)) this.recordGap(this.refusal ?? FROZEN);
    this.freezeSeenElsewhere.hasChanged = false;
  }

  private recordGap(whyNot: NotCountedReason): void {
    this.gaps++;
    this.whyNot = whyNot;
  }

  private unfreeze(): void {
    try {
      this.registers.pulse(this.freeze.unfreeze);
    } catch (error) {
      this.refusal = reasonFor(error);
    }
  }
}

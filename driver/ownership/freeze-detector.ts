import type { Subscription } from 'rxjs';
import { NS_PER_MS } from '../../base/duration';
import { smaller } from '../../base/numbers';
import type { BoxDriver, CounterChoice, HiddenFreeze } from '../boxes/box-driver';
import { pollTimeNs } from '../plan/timing';
import { notCounted, type NotCountedReason, reasonFor, unlessRefused } from '../registers/failures';
import type { RegisterIo } from '../registers/register-io';
import type { BitWatch } from '../registers/shared-bus-state';
import { ALL_BITS } from '../registers/steps';
import { SpareCounter, type SpareReading } from './spare-counter';

const FROZEN = notCounted("its socket's uncore was frozen from outside");
const CLOCK_LOST = notCounted('another owner disturbed the counter that watched for a freeze of its socket');

/** Every uncore clock ticks at least once in this time. */
const LONGEST_TICK_NS = 100n;
/** The clock's rate is learnt from a few early checks, at intervals that grow by `CHECK_GROWTH` each time. */
const FIRST_CHECK_NS = 1000n;
const CHECK_GROWTH = 8n;
/** On a host, the clock and the time may drift apart by one part in this many. */
const DRIFT = 128n;
const UNKNOWN_RATE = { ticks: 0n, withinNs: 1n };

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
 * clock, and checks it each time the run reads or polls its counters. If the clock has stalled, the detector records a gap,
 * reports it to the other runs on the bus, and lifts the freeze. The run then marks the interval as not counted.
 */
export class FreezeDetector {
  /** The number of gaps found so far. `whyNot` explains the latest. */
  gaps = 0;
  whyNot: NotCountedReason = FROZEN;
  private counter: SpareCounter | undefined;
  /** A lower bound on the clock's rate: it has been seen to tick at least `ticks` times in at most `withinNs`. */
  private rate = UNKNOWN_RATE;
  /** Set if the unfreeze write was refused. */
  private refusal: NotCountedReason | undefined;
  /** Another run that finds the freeze first will lift it, so that run reports it through this watch. */
  private readonly freezeSeenElsewhere: BitWatch;
  private isStarted = false;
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
    return this.counter?.driver;
  }

  /** Starts a clock counter, preferably in a box that the run does not use, and lifts any freeze. */
  start(): void {
    if (this.counter) return;
    this.isStarted = true;
    this.counter = SpareCounter.start(this.clocksIn(false), this.registers);
    this.counter ??= SpareCounter.start(this.clocksIn(true), this.registers);
    this.rate = UNKNOWN_RATE;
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
      this.skipToNow();
    } else if (gap) {
      this.recordGap(gap);
      this.release();
      this.start();
    }
    this.recordReportedGap();
  }

  /** Without a clock counter, a freeze cannot be seen. Lifting it at every poll keeps its loss under 1%. */
  poll(): void {
    if (!this.isStarted) return;
    if (!this.counter && !this.run.hasOwnFreeze?.()) this.unfreeze();
    this.check();
  }

  /** Reports a gap to the detectors of all runs on this socket, including this one. */
  reportGap(): void {
    this.registers.shared.observe(this.freeze.unfreeze.ref, ALL_BITS);
  }

  release(): void {
    this.timer?.unsubscribe();
    this.isStarted = false;
    this.counter?.release();
    this.counter = undefined;
  }

  close(): void {
    this.release();
    this.registers.shared.unwatch(this.freezeSeenElsewhere);
  }

  /** A freeze goes on from the read that finds it until it is lifted. The next check must not find that part of it. */
  private skipToNow(): void {
    const { counter } = this;
    if (counter && this.registers.bus.clock.nowNs() > counter.last.toNs)
      counter.last = unlessRefused(() => counter.peek()) ?? counter.last;
  }

  private *clocksIn(usedBoxes: boolean): Iterable<CounterChoice> {
    for (const choice of this.freeze.clocks()) if (this.run.uses(choice[0]) === usedBoxes) yield choice;
  }

  /** Why counts since the last check cannot be trusted, if they cannot. */
  private findGap(): NotCountedReason | undefined {
    const { counter } = this;
    if (!counter) return undefined;
    try {
      const { last } = counter;
      const ticks = counter.advance();
      if (ticks === undefined) return CLOCK_LOST;
      return this.hasStalled(counter, last, ticks) ? FROZEN : undefined;
    } catch (error) {
      return reasonFor(error);
    }
  }

  /**
   * If accesses take time, as on a host, a running clock never reads the same twice in a row. A steady clock must also
   * have kept up the rate that it has shown so far. If accesses take no time, every clock is steady.
   */
  private hasStalled(counter: SpareCounter, earlier: SpareReading, ticks: bigint): boolean {
    const { last: now } = counter;
    const isSlow = this.registers.bus.clock.nowNs() - now.toNs >= LONGEST_TICK_NS;
    if (isSlow && counter.peek().count === now.count) return true;
    if (isSlow && !this.freeze.isSteady(counter.driver)) return false;
    const leastNs = now.fromNs - earlier.toNs;
    if (ticks === 0n && leastNs >= (this.refusal ? 1n : LONGEST_TICK_NS)) return true;
    // Times and ticks are both rounded down, so each may be off by one.
    const mostTicks = ticks + 1n + (isSlow ? ticks / DRIFT : 0n);
    if (mostTicks * this.rate.withinNs < (this.rate.ticks - 1n) * (leastNs - 1n)) return true;
    if (ticks > this.rate.ticks) this.rate = { ticks, withinNs: now.toNs - earlier.fromNs + 1n };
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

import type { Subscription } from 'rxjs';
import { NS_PER_MS } from '../../base/duration';
import { smaller } from '../../base/numbers';
import type { BoxDriver, CountRegister, HiddenFreeze } from '../boxes/box-driver';
import { hasCode, notCounted, type NotCountedReason, reasonFor } from '../registers/failures';
import { pollTimeNs } from '../plan/timing';
import type { BitWatch } from '../registers/shared-bus-state';
import type { RegisterIo } from '../registers/register-io';
import { ALL_BITS, type RegisterWrite } from '../registers/steps';
import { releaseAll, CounterReservation } from './counter-reservation';

const FROZEN = notCounted("its socket's uncore was frozen from outside");
const BLINDED = notCounted('another owner took or froze the counter that watched for a freeze of its socket');

/** Every clock ticks in this time. */
const LONGEST_TICK_NS = 100n;
/** A clock's rate is learnt from a few early looks, each this many times further on than the last. */
const FIRST_LOOK_NS = 1000n;
const LOOK_GROWTH = 8n;

/** A count, which was read at some time between the two. */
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
  /** It has been seen to tick this often at least, in this time at most. */
  ticks: bigint;
  withinNs: bigint;
}

export interface WatchedRun {
  /** Whether it has events of its own in a box. */
  uses(driver: BoxDriver): boolean;
  /** Does the work of a timer. */
  inBackground(action: () => void): void;
  /** Whether an overflow of its own has frozen the socket. Its handler lifts that. */
  hasOwnFreeze?(): boolean;
}

/** Tells of a freeze that no register shows, by a spare counter that counts a clock. */
export class FreezeDetector {
  /** How many times it has found a gap, and the last one. */
  gaps = 0;
  whyNot: NotCountedReason = FROZEN;
  private post: ClockCounter | undefined;
  /** Why the freeze cannot be lifted. */
  private refusal: NotCountedReason | undefined;
  /** Tripped when another run finds the freeze, since that run lifts it. */
  private readonly freezeSeenElsewhere: BitWatch;
  private timer: Subscription | undefined;

  constructor(
    private readonly freeze: HiddenFreeze,
    private readonly registers: RegisterIo,
    private readonly run: WatchedRun,
  ) {
    this.freezeSeenElsewhere = registers.shared.watch({
      ref: freeze.unfreeze.ref,
      mask: freeze.unfreeze.value,
      value: 0n,
    });
  }

  get driver(): BoxDriver | undefined {
    return this.post?.reservation.driver;
  }

  /** Takes a counter, in a box that is otherwise unused if it can, and lifts any freeze. */
  begin(): void {
    if (this.post) return;
    this.settleIn((driver) => !this.run.uses(driver));
    if (!this.driver) this.settleIn((driver) => this.run.uses(driver));
    if (this.finding() === FROZEN) this.tell();
    this.thaw();
    this.listen();
    this.lookAfter(FIRST_LOOK_NS);
  }

  /** Call it after the counters that it vouches for have been read. */
  look(): void {
    const finding = this.finding();
    if (finding === FROZEN) {
      this.tell();
      if (!this.run.hasOwnFreeze?.()) this.thaw();
    } else if (finding) {
      this.note(finding);
      this.leave();
      this.begin();
    }
    this.listen();
  }

  /** Lets every run that watches this freeze know of a gap. */
  tell(): void {
    this.registers.shared.observe(this.freeze.unfreeze.ref, ALL_BITS);
  }

  /** Hands its counter back. */
  leave(): void {
    this.timer?.unsubscribe();
    if (this.post) releaseAll([this.post.reservation]);
    this.post = undefined;
  }

  close(): void {
    this.leave();
    this.registers.shared.unwatch(this.freezeSeenElsewhere);
  }

  private settleIn(suits: (driver: BoxDriver) => boolean): void {
    const failed = new Set<BoxDriver>();
    for (const [driver, clock] of this.freeze.clocks()) {
      if (failed.has(driver) || !suits(driver)) continue;
      const reservation = new CounterReservation(driver, this.registers);
      try {
        if (!reservation.freeSlots().includes(clock.slot)) continue;
        const never = { count: 0n, fromNs: 0n, toNs: 0n };
        const [countRegister, gates] = [driver.countRegister(clock), driver.gates(clock)];
        this.post = { reservation, countRegister, gates, last: never, ticks: 0n, withinNs: 1n };
        // A clock needs no filter, and the run's own events may.
        reservation.open({ leavesFilters: true });
        reservation.claim(clock.slot);
        reservation.start(clock, 0n);
        this.post.last = this.sight(countRegister);
        if (gates.every((gate) => this.registers.holds(gate))) return;
      } catch (error) {
        reasonFor(error);
        if (hasCode(error, 'EPERM')) return this.leave();
      }
      failed.add(driver);
      this.leave();
    }
  }

  private sight({ ref }: CountRegister): ClockReading {
    const { clock } = this.registers.bus;
    return { fromNs: clock.nowNs(), count: this.registers.read(ref), toNs: clock.nowNs() };
  }

  /** Why the time since the last look cannot be vouched for, if so. */
  private finding(): NotCountedReason | undefined {
    const { post, registers } = this;
    if (!post) return undefined;
    try {
      const { last } = post;
      const now = (post.last = this.sight(post.countRegister));
      const isOurs = post.reservation.dropStolen().length === 0 && post.gates.every((gate) => registers.holds(gate));
      if (!isOurs) return BLINDED;
      return this.hasStalled(post, last, now) ? FROZEN : undefined;
    } catch (error) {
      return reasonFor(error);
    }
  }

  /**
   * Where accesses take time, a clock that runs never reads the same twice. Where they take none, it must have kept
   * the rate that it has shown so far.
   */
  private hasStalled(post: ClockCounter, last: ClockReading, now: ClockReading): boolean {
    if (this.registers.bus.clock.nowNs() - now.toNs >= LONGEST_TICK_NS)
      return this.sight(post.countRegister).count === now.count;
    const ticks = BigInt.asUintN(post.countRegister.width, now.count - last.count);
    const leastNs = now.fromNs - last.toNs;
    if (ticks === 0n && leastNs >= (this.refusal ? 1n : LONGEST_TICK_NS)) return true;
    // Times and ticks are both rounded down, so each may be one out.
    if ((ticks + 1n) * post.withinNs < (post.ticks - 1n) * (leastNs - 1n)) return true;
    if (ticks > post.ticks) [post.ticks, post.withinNs] = [ticks, now.toNs - last.fromNs + 1n];
    return false;
  }

  /** Early looks are needed only where the rate is. Later ones come often enough that no wrap is missed. */
  private lookAfter(wantedNs: bigint): void {
    const { post } = this;
    if (!post) return;
    const { clock } = this.registers.bus;
    const pollNs = pollTimeNs(post.countRegister);
    const delayNs = clock.nowNs() - post.last.toNs >= LONGEST_TICK_NS ? pollNs : smaller(wantedNs, pollNs);
    const look = (): void => {
      this.look();
      if (this.post === post) this.lookAfter(LOOK_GROWTH * delayNs);
    };
    this.timer = clock.scheduler.schedule(() => this.run.inBackground(look), Number(delayNs) / NS_PER_MS);
  }

  /** With neither a counter nor leave to unfreeze, it can vouch for nothing. */
  private listen(): void {
    if (this.freezeSeenElsewhere.hasChanged || (this.refusal && !this.post)) this.note(this.refusal ?? FROZEN);
    this.freezeSeenElsewhere.hasChanged = false;
  }

  private note(whyNot: NotCountedReason): void {
    this.gaps++;
    this.whyNot = whyNot;
  }

  private thaw(): void {
    try {
      this.registers.pulse(this.freeze.unfreeze);
    } catch (error) {
      this.refusal = reasonFor(error);
    }
  }
}

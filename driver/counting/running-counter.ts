import { lowBits, smaller } from '../../base/numbers';
import { type CountRegister, type Placement, slotsOf } from '../boxes/box-driver';
import { startValueOf, timeToWrapNs, wasWritten } from '../ownership/count-writes';
import type { CounterReservation } from '../ownership/counter-reservation';
import { wrapTimeNs } from '../plan/timing';
import { isAllOnes } from '../registers/access';
import { notCounted, type NotCountedReason } from '../registers/failures';
import { deadBoxError, type RegisterIo } from '../registers/register-io';
import type { BitWatch } from '../registers/shared-bus-state';
import type { CountDelta } from './group-totals';

const WRITTEN = notCounted('its counter was written from outside');
const REPROGRAMMED = notCounted('another owner stopped or reprogrammed its counter for a time');

type TimedCount = ReturnType<RegisterIo['readCount']> & { readonly metrics?: bigint };

/** One event on one counter, from its start to its stop. */
export class RunningCounter {
  readonly watches: readonly BitWatch[];
  readonly countRegister: CountRegister;
  private earlier: TimedCount;
  private latest: TimedCount;
  /** The read at the counter's start. The increase since that read covers only a part of the box's interval. */
  private readonly first: TimedCount;
  /** The value at the last read or poll, and a time before that access. */
  private seen: bigint;
  private seenAfterNs: bigint;
  private total = 0n;
  /** What a read or a poll has found. It spoils the counter's increases until the counter is restarted. */
  private disturbance: NotCountedReason | undefined;

  constructor(
    readonly placement: Placement,
    private readonly reservation: CounterReservation,
    private readonly registers: RegisterIo,
  ) {
    const { driver } = reservation;
    this.countRegister = driver.countRegister(placement);
    const atNs = registers.bus.clock.nowNs();
    const value = startValueOf(this.countRegister);
    reservation.start(placement, value);
    const isKnown = !driver.freeRunning && registers.bus.clock.nowNs() === atNs;
    this.first = this.earlier = this.latest = isKnown ? { value, atNs } : registers.readCount(this.countRegister.ref);
    [this.seen, this.seenAfterNs] = [this.first.value, atNs];
    this.watches = driver.gates(placement).map((gate) => registers.shared.watch(gate));
  }

  /** The count at the last read. */
  get last(): bigint {
    return this.latest.value;
  }

  /** Whether the counter should restart: it must not overflow and is over half full, or its shares are getting coarse. */
  get isFull(): boolean {
    if (this.countRegister.shares) return this.last > 0n;
    return this.countRegister.mustNotOverflow === true && this.last > lowBits(this.countRegister.width - 1);
  }

  get isGated(): boolean {
    return this.watches.some(({ hasChanged }) => hasChanged);
  }

  get isDisturbed(): boolean {
    return this.disturbance !== undefined;
  }

  /** Whether the last two reads both gave 0. */
  get staysAtZero(): boolean {
    return this.last === 0n && this.earlier.value === 0n;
  }

  /** @param beganNs a time before this call */
  read(beganNs: bigint): void {
    const { ref, shares } = this.countRegister;
    this.earlier = this.latest;
    this.latest = this.registers.readCount(ref);
    if (shares) this.latest = { ...this.latest, metrics: this.registers.read(shares) };
    if (isAllOnes(ref, this.last) && this.last === this.earlier.value) throw deadBoxError(ref);
    this.see(this.latest, beganNs);
  }

  /** The increase since the counter's start. */
  readTotal(): bigint {
    const beganNs = this.registers.bus.clock.nowNs();
    this.see(this.registers.readCount(this.countRegister.ref), beganNs);
    return this.total;
  }

  /** Checks the count and the control. Returns the time within which the count should be checked again. */
  poll(beganNs: bigint): bigint | undefined {
    const { countRegister, reservation } = this;
    this.see(this.registers.readCount(countRegister.ref), beganNs);
    if (reservation.driver.freeRunning) return undefined;
    if (slotsOf(this.placement).some((slot) => reservation.isReprogrammed(slot))) this.disturbance = REPROGRAMMED;
    // The timer of the box's turns already reads a count before it can cross half of its range.
    return BigInt.asIntN(countRegister.width, this.seen) < 0n ? timeToWrapNs(countRegister, this.seen) : undefined;
  }

  private see({ value, atNs }: TimedCount, beganNs: bigint): void {
    if (wasWritten(this.countRegister, this.seen, value, atNs - this.seenAfterNs)) this.disturbance ??= WRITTEN;
    this.total += BigInt.asUintN(this.countRegister.width, value - this.seen);
    this.seen = value;
    this.seenAfterNs = beganNs;
  }

  /** The increase between the last two reads, or why it cannot be trusted. */
  delta(elapsedNs: bigint): CountDelta | NotCountedReason {
    const { countRegister, last } = this;
    if (this.isGated)
      return notCounted('its counter was switched off or frozen from outside, or its filter was changed');
    if (last & (countRegister.saturatedBit ?? 0n)) return notCounted('its counter saturated before it was read');
    if (countRegister.saturatedBit === undefined && elapsedNs >= wrapTimeNs(countRegister))
      return notCounted('its counter was read too late to rule out a wrap');
    if (this.disturbance) return this.disturbance;
    const count = BigInt.asUintN(countRegister.width, last - this.earlier.value);
    const [fromNs, toNs] = [this.earlier.atNs, this.latest.atNs];
    const runningNs = this.earlier === this.first ? smaller(elapsedNs, toNs - fromNs) : elapsedNs;
    const shares =
      countRegister.shares && [this.earlier, this.latest].map(({ value, metrics = 0n }) => ({ slots: value, metrics }));
    return { count, fromNs, toNs, runningNs, shares };
  }

  close(): void {
    for (const watch of this.watches) this.registers.shared.unwatch(watch);
  }
}

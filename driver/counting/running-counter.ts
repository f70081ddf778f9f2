import { lowBits, smaller } from '../../base/numbers';
import type { CountRegister, Placement } from '../boxes/box-driver';
import type { CounterReservation } from '../ownership/counter-reservation';
import { wrapTimeNs } from '../plan/timing';
import { isAllOnes } from '../registers/access';
import { notCounted, type NotCountedReason } from '../registers/failures';
import { deadBoxError, type RegisterIo } from '../registers/register-io';
import type { BitWatch } from '../registers/shared-bus-state';
import type { CountDelta } from './group-totals';

type TimedCount = ReturnType<RegisterIo['readCount']>;

/** One event on one counter, from its start to its stop. */
export class RunningCounter {
  readonly watches: readonly BitWatch[];
  private readonly countRegister: CountRegister;
  private earlier: TimedCount;
  private latest: TimedCount;
  /** The read at the counter's start. The increase since that read covers only a part of the box's interval. */
  private readonly first: TimedCount;

  constructor(
    readonly placement: Placement,
    reservation: CounterReservation,
    private readonly registers: RegisterIo,
  ) {
    const { driver } = reservation;
    this.countRegister = driver.countRegister(placement);
    const atNs = registers.bus.clock.nowNs();
    reservation.start(placement, 0n);
    const isZero = !driver.freeRunning && registers.bus.clock.nowNs() === atNs;
    this.first =
      this.earlier =
      this.latest =
        isZero ? { value: 0n, atNs } : registers.readCount(this.countRegister.ref);
    this.watches = driver.gates(placement).map((gate) => registers.shared.watch(gate));
  }

  /** The count at the last read. */
  get last(): bigint {
    return this.latest.value;
  }

  /** Whether a counter that must not overflow is over half full, and so should restart from 0. */
  get isFull(): boolean {
    return this.countRegister.mustNotOverflow === true && this.last > lowBits(this.countRegister.width - 1);
  }

  get isGated(): boolean {
    return this.watches.some(({ hasChanged }) => hasChanged);
  }

  read(): void {
    const { ref } = this.countRegister;
    this.earlier = this.latest;
    this.latest = this.registers.readCount(ref);
    if (isAllOnes(ref, this.last) && this.last === this.earlier.value) throw deadBoxError(ref);
  }

  /** The increase between the last two reads, or why it cannot be trusted. */
  delta(elapsedNs: bigint): CountDelta | NotCountedReason {
    const { countRegister, last } = this;
    if (this.isGated)
      return notCounted('its counter was switched off or frozen from outside, or its filter was changed');
    if (last & (countRegister.saturatedBit ?? 0n)) return notCounted('its counter saturated before it was read');
    const wrapNs = wrapTimeNs(countRegister);
    if (countRegister.saturatedBit === undefined && elapsedNs >= wrapNs)
      return notCounted('its counter was read too late to rule out a wrap');
    const count = BigInt.asUintN(countRegister.width, last - this.earlier.value);
    // The counter cannot cover half its range in less than half its wrap time, so someone must have set it back.
    if (count > lowBits(countRegister.width - 1) && 2n * elapsedNs < wrapNs)
      return notCounted('its counter was written from outside');
    const [fromNs, toNs] = [this.earlier.atNs, this.latest.atNs];
    const runningNs = this.earlier === this.first ? smaller(elapsedNs, toNs - fromNs) : elapsedNs;
    return { count, fromNs, toNs, runningNs };
  }

  close(): void {
    for (const watch of this.watches) this.registers.shared.unwatch(watch);
  }
}

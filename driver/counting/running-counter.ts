import { lowBits, smaller } from '../../base/numbers';
import { isAllOnes } from '../access';
import type { Gauge, Placement } from '../box-driver';
import { notCounted, type Obstacle } from '../obstacle';
import { wrapTimeNs } from '../plan/pace';
import type { Tripwire } from '../registers/commons';
import { deadAt, type Registers } from '../registers/registers';
import type { Tenancy } from '../tenancy';
import type { Gain } from './ledger';

type Read = ReturnType<Registers['readCount']>;

/** One event on one counter, from its start to its stop. */
export class RunningCounter {
  readonly tripwires: readonly Tripwire[];
  private readonly gauge: Gauge;
  private earlier: Read;
  private latest: Read;
  /** The one made at its start. The gain since that one covers only a part of its box's interval. */
  private readonly first: Read;

  constructor(
    readonly placement: Placement,
    tenancy: Tenancy,
    private readonly registers: Registers,
  ) {
    const { driver } = tenancy;
    this.gauge = driver.gauge(placement);
    const atNs = registers.bus.clock.nowNs();
    tenancy.start(placement, 0n);
    const isZero = !driver.freeRunning && registers.bus.clock.nowNs() === atNs;
    this.first = this.earlier = this.latest = isZero ? { value: 0n, atNs } : registers.readCount(this.gauge.place);
    this.tripwires = driver.gates(placement).map((gate) => registers.commons.watch(gate));
  }

  /** What it held when it was last read. */
  get last(): bigint {
    return this.latest.value;
  }

  /** Whether it is so full that it should start again from 0. */
  get isFull(): boolean {
    return this.gauge.mustNotOverflow === true && this.last > lowBits(this.gauge.width - 1);
  }

  get isGated(): boolean {
    return this.tripwires.some(({ isTripped }) => isTripped);
  }

  read(): void {
    const { place } = this.gauge;
    this.earlier = this.latest;
    this.latest = this.registers.readCount(place);
    if (isAllOnes(place, this.last) && this.last === this.earlier.value) throw deadAt(place);
  }

  /** What it gained between its last two reads, if that can be trusted. */
  gain(elapsedNs: bigint): Gain | Obstacle {
    const { gauge, last } = this;
    if (this.isGated)
      return notCounted('its counter was switched off or frozen from outside, or its filter was changed');
    if (last & (gauge.saturatedBit ?? 0n)) return notCounted('its counter saturated before it was read');
    const wrapNs = wrapTimeNs(gauge);
    if (gauge.saturatedBit === undefined && elapsedNs >= wrapNs)
      return notCounted('its counter was read too late to rule out a wrap');
    const count = BigInt.asUintN(gauge.width, last - this.earlier.value);
    // Half the way round in less than half the time can only be a step back.
    if (count > lowBits(gauge.width - 1) && 2n * elapsedNs < wrapNs)
      return notCounted('its counter was written from outside');
    const [fromNs, toNs] = [this.earlier.atNs, this.latest.atNs];
    return {
      count,
      fromNs,
      toNs,
      runningNs: this.earlier === this.first ? smaller(elapsedNs, toNs - fromNs) : elapsedNs,
    };
  }

  close(): void {
    for (const tripwire of this.tripwires) this.registers.commons.unwatch(tripwire);
  }
}

import { NS_PER_SECOND } from '../base/duration';
import { lcm } from '../base/ratio';
import type { ClockName } from '../pmu/unit';

export type ClocksHz = Readonly<Record<ClockName, bigint>>;

/** The machine's unit of time, the tick. It is the longest time that divides a nanosecond and every clock's cycle. */
export class Timebase {
  readonly ticksPerSecond: bigint;
  readonly ticksPerNs: bigint;
  readonly ticksPerCycle: Readonly<Record<ClockName, bigint>>;
  /** The interval at which all the clocks begin a cycle together. */
  readonly commonPeriodTicks: bigint;

  constructor(clocksHz: ClocksHz) {
    this.ticksPerSecond = Object.values(clocksHz).reduce(lcm, NS_PER_SECOND);
    this.ticksPerNs = this.ticksPerSecond / NS_PER_SECOND;
    const periods = Object.entries(clocksHz).map(([clock, hz]) => [clock, this.ticksPerSecond / hz]);
    this.ticksPerCycle = Object.fromEntries(periods) as Record<ClockName, bigint>;
    this.commonPeriodTicks = Object.values(this.ticksPerCycle).reduce(lcm);
  }

  /** A whole number, since machine files give every clock in whole MHz. */
  megahertz(clock: ClockName): number {
    return Number(this.ticksPerSecond / this.ticksPerCycle[clock]) / 1e6;
  }
}

import { present } from '../../base/collections';
import { quote } from '../../base/input/input-error';
import { type Gauge, type Interrupts, type Placement, slotsOf } from '../box-driver';
import { DriverError } from '../driver-error';
import type { Registers } from '../registers/registers';
import { type Setting } from '../steps';
import type { Tenancy } from '../tenancy';
import { Freezer } from './freezer';

interface Sampler {
  readonly placement: Placement;
  readonly gauge: Gauge;
  last: bigint;
  total: bigint;
}

/** An event that has completed a period, and its total in the box. */
export interface Overflow {
  readonly event: string;
  readonly count: bigint;
}

/** One box whose counters interrupt: the steps of the handler, in the order in which it takes them. */
export class SampledBox {
  readonly freezer: Freezer;
  /** Why its totals may lack events. */
  readonly gaps = new Set<string>();
  /** Whether one of its overflows has frozen it, and all that freezes with it. */
  hasFrozen = false;
  private readonly samplers: readonly Sampler[];
  private readonly interrupts: Interrupts;
  private isArmed = false;
  private pausedNs = 0n;

  constructor(
    readonly tenancy: Tenancy,
    private readonly placements: readonly Placement[],
    private readonly period: bigint,
    private readonly registers: Registers,
  ) {
    const { driver } = tenancy;
    this.interrupts = present(driver.interrupts);
    this.freezer = new Freezer(this.interrupts, tenancy, registers);
    this.samplers = placements.map((placement) => ({ placement, gauge: driver.gauge(placement), last: 0n, total: 0n }));
    for (const placement of placements) {
      const hook = this.interrupts.flawIn?.(placement);
      if (hook !== undefined) throw new DriverError(`${quote(placement.event.text)} cannot be sampled: ${hook}`);
    }
  }

  /** Everything but the start, which may raise an interrupt at once. */
  prepare(freeze: readonly Setting[]): void {
    const { tenancy, placements } = this;
    tenancy.open();
    for (const slot of placements.flatMap(slotsOf)) tenancy.claim(slot);
    tenancy.journal.run([...this.interrupts.open(placements, tenancy.freeSlots()), ...freeze]);
    this.freezer.remember();
  }

  arm(): void {
    for (const sampler of this.samplers) this.tenancy.start(sampler.placement, this.nextPreload(sampler));
    this.isArmed = true;
  }

  /** A counter is preloaded into its upper half, so one in its lower half has wrapped. */
  hasOverflowed(): boolean {
    return this.samplers.some(({ gauge }) => BigInt.asIntN(gauge.width, this.registers.read(gauge.place)) >= 0n);
  }

  /** The same by the status, for when its counters may be frozen and are better not read. */
  awaitsHandler(): boolean {
    return this.interrupts.acknowledge(this.placements).some(({ status, bits }) => this.registers.read(status) & bits);
  }

  /** The switches that are not as its counters need them. */
  brokenGates(): Setting[] {
    return this.placements
      .flatMap((each) => this.tenancy.driver.gates(each))
      .filter((gate) => !this.registers.holds(gate));
  }

  /** Resuming would hide that someone else had stopped the counters. A freeze is ours only after an overflow. */
  refuseIfDisturbed(broken: readonly Setting[], hasOverflow: boolean): void {
    const { tenancy, interrupts } = this;
    const lost = tenancy.surrender();
    const isUnfit = tenancy.unfitness();
    const victim = this.placements.find((each) => slotsOf(each).some((slot) => lost.includes(slot)) || isUnfit(each));
    if (victim) {
      const deed = lost.length > 0 ? 'reprogrammed' : 'exposed to an erratum';
      throw new DriverError(
        `another owner ${deed} the counter that sampled ${quote(victim.event.label)} on ${this.place}`,
      );
    }
    const excused = hasOverflow && this.freezer.isPossible && interrupts.frozenIn.key;
    if (broken.some(({ place }) => place.key !== excused))
      throw new DriverError(`the counters of ${this.place} were switched off or frozen from outside`);
  }

  pause(): void {
    this.pausedNs = this.registers.bus.clock.nowNs();
    this.tenancy.journal.run(this.interrupts.pause(this.placements));
  }

  /** The counts decide what is a sample, not the status bits: a stray or a late interrupt then changes nothing. */
  *collect(): Generator<Overflow> {
    const { period } = this;
    for (const sampler of this.samplers) {
      const { placement, gauge } = sampler;
      const value = this.registers.read(gauge.place);
      const periodsBefore = sampler.total / period;
      sampler.total += BigInt.asUintN(gauge.width, value - sampler.last);
      sampler.last = value;
      for (let periods = periodsBefore; periods < sampler.total / period; periods++)
        yield { event: placement.event.label, count: sampler.total };
    }
  }

  /** Clears the record of an overflow, and undoes its freeze as far as other owners are concerned. */
  acknowledge(): void {
    this.hasFrozen = this.freezer.isPossible;
    this.freezer.unwipe();
    this.tenancy.journal.run(this.interrupts.acknowledge(this.placements));
  }

  reload(): void {
    const { driver, journal } = this.tenancy;
    for (const sampler of this.samplers) journal.run(driver.load(sampler.placement, this.nextPreload(sampler)));
    this.freezer.makeWay();
    this.freezer.remember();
  }

  resume(): void {
    this.tenancy.journal.run(this.interrupts.resume(this.placements));
    if (this.registers.bus.clock.nowNs() > this.pausedNs)
      this.gaps.add('the counters were paused while the handler ran');
  }

  /** For counters that have stopped for good, however the run ended. The overflow of a stolen one is not ours. */
  clearUp(): void {
    if (this.isArmed && this.tenancy.slots.length > 0 && this.hasOverflowed()) this.acknowledge();
  }

  freezesWith(other: SampledBox): boolean {
    return this.interrupts.frozenIn.key === other.interrupts.frozenIn.key;
  }

  totalOf(key: string): bigint {
    return present(this.samplers.find(({ placement }) => placement.key === key)).total;
  }

  private get place(): string {
    const { unit, home, name } = this.tenancy.driver.box;
    return unit.scope === 'thread' ? `CPU ${home.id}` : name;
  }

  /** Shortened by the overshoot, so that samples stay a period apart. A long period takes several overflows. */
  private nextPreload(sampler: Sampler): bigint {
    const left = this.interrupts.periodFor(sampler.placement, this.period - (sampler.total % this.period));
    return (sampler.last = BigInt.asUintN(sampler.gauge.width, -left));
  }
}

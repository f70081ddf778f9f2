import { present } from '../../pmu/base/collections';
import { quote } from '../../pmu/base/input-error';
import { type BoxDriver, type Interrupts, type Placement, slotsOf } from '../box-driver';
import { DriverError } from '../driver-error';
import { smaller } from '../plan/pace';
import { placeKey } from '../steps';
import type { Tenancy } from '../tenancy';

interface Sampler {
  readonly placement: Placement;
  last: bigint;
  total: bigint;
}

/** An event that has completed a period, and its total in the box. */
export interface Overflow {
  readonly event: string;
  readonly box: string;
  readonly count: bigint;
}

/** One box whose counters interrupt: the steps of the handler, in the order in which it takes them. */
export class SampledBox {
  private readonly samplers: readonly Sampler[];
  private readonly interrupts: Interrupts;
  private beforeWipe: (() => bigint) | undefined;

  constructor(
    readonly driver: BoxDriver,
    private readonly placements: readonly Placement[],
    private readonly period: bigint,
    private readonly tenancy: Tenancy,
  ) {
    this.interrupts = present(driver.interrupts);
    this.samplers = placements.map((placement) => ({ placement, last: 0n, total: 0n }));
    for (const placement of placements) {
      const flaw = this.interrupts.flawIn?.(placement);
      if (flaw !== undefined) throw new DriverError(`${quote(placement.event.text)} cannot be sampled: ${flaw}`);
    }
  }

  arm(freeze: boolean): void {
    const { driver, interrupts, tenancy } = this;
    tenancy.claim(driver, this.placements.flatMap(slotsOf));
    tenancy.journal.run(interrupts.open(freeze));
    for (const sampler of this.samplers) tenancy.start(driver, sampler.placement, this.nextPreload(sampler));
    const place = interrupts.wipedByFreeze;
    this.beforeWipe = place && tenancy.journal.track(place);
  }

  /** Puts back what a freeze has wiped, for the other owners too. */
  unwipe(): void {
    const { journal } = this.tenancy;
    const place = this.interrupts.wipedByFreeze;
    if (place && this.beforeWipe && journal.read(place) === 0n && this.hasOverflowed())
      journal.run([{ place, value: this.beforeWipe(), unsaved: true }]);
  }

  /** Stops the counters. An overflow never does that itself, and resuming would hide that someone else had. */
  pause(): void {
    const { journal } = this.tenancy;
    const steps = this.interrupts.pause(this.placements);
    const switches = steps.flatMap((step) => ('place' in step ? [placeKey(step.place)] : []));
    const gates = this.placements
      .flatMap((each) => this.driver.gates(each))
      .filter(({ place }) => switches.includes(placeKey(place)));
    this.unwipe();
    if (!gates.every((gate) => journal.holds(gate))) throw this.stoppedFromOutside();
    journal.run(steps);
  }

  /** The counts decide what is a sample, not the status bits: a stray or a late interrupt then changes nothing. */
  collect(): Overflow[] {
    const { driver, tenancy, period } = this;
    return this.samplers.flatMap((sampler) => {
      const { placement } = sampler;
      if (tenancy.hasLost(driver, placement)) {
        throw new DriverError(
          `another owner reprogrammed the counter that sampled ${quote(placement.event.label)} on ${this.place}`,
        );
      }
      const { place, width } = driver.gauge(placement);
      const value = tenancy.journal.read(place);
      const periodsBefore = sampler.total / period;
      sampler.total += BigInt.asUintN(width, value - sampler.last);
      sampler.last = value;
      const overflow = { event: placement.event.label, box: driver.box.name, count: sampler.total };
      return Array.from({ length: Number(sampler.total / period - periodsBefore) }, () => overflow);
    });
  }

  reload(): void {
    const { journal } = this.tenancy;
    for (const sampler of this.samplers) journal.run(this.driver.load(sampler.placement, this.nextPreload(sampler)));
    journal.run(this.interrupts.acknowledge(this.placements));
  }

  resume(): void {
    this.tenancy.journal.run(this.interrupts.resume(this.placements));
  }

  /** A counter is preloaded into its upper half, so one in its lower half has wrapped. */
  hasOverflowed(): boolean {
    return this.placements.some((placement) => {
      const { place, width } = this.driver.gauge(placement);
      return BigInt.asIntN(width, this.tenancy.journal.read(place)) >= 0n;
    });
  }

  refuseIfGated(): void {
    if (this.placements.some((placement) => this.tenancy.isGated(this.driver, placement)))
      throw this.stoppedFromOutside();
  }

  totalOf(key: string): bigint {
    return present(this.samplers.find(({ placement }) => placement.key === key)).total;
  }

  private get place(): string {
    const { unit, home, name } = this.driver.box;
    return unit.scope === 'thread' ? `CPU ${home.id}` : name;
  }

  private stoppedFromOutside(): DriverError {
    return new DriverError(`the counters of ${this.place} were switched off or frozen from outside`);
  }

  /** Shortened by the overshoot, so that samples stay a period apart. A long period takes several overflows. */
  private nextPreload(sampler: Sampler): bigint {
    const left = smaller(this.period - (sampler.total % this.period), this.interrupts.longestPeriod(sampler.placement));
    return (sampler.last = BigInt.asUintN(this.driver.gauge(sampler.placement).width, -left));
  }
}

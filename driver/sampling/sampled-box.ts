import { present } from '../../base/collections';
import { quote } from '../../base/input/input-error';
import { type CountRegister, type InterruptControl, type Placement, slotsOf } from '../boxes/box-driver';
import { DriverError } from '../../base/driver-error';
import type { RegisterIo } from '../registers/register-io';
import { type RegisterWrite } from '../registers/steps';
import type { CounterReservation } from '../ownership/counter-reservation';
import { FreezeOnPmi } from './freeze-on-pmi';

interface Sampler {
  readonly placement: Placement;
  readonly countRegister: CountRegister;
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
  readonly freezer: FreezeOnPmi;
  /** Why its totals may lack events. */
  readonly gaps = new Set<string>();
  /** Whether one of its overflows has frozen it, and all that freezes with it. */
  hasFrozen = false;
  private readonly samplers: readonly Sampler[];
  private readonly interrupts: InterruptControl;
  private isArmed = false;
  private pausedNs = 0n;

  constructor(
    readonly reservation: CounterReservation,
    private readonly placements: readonly Placement[],
    private readonly period: bigint,
    private readonly registers: RegisterIo,
  ) {
    const { driver } = reservation;
    this.interrupts = present(driver.interrupts);
    this.freezer = new FreezeOnPmi(this.interrupts, reservation, registers);
    this.samplers = placements.map((placement) => ({
      placement,
      countRegister: driver.countRegister(placement),
      last: 0n,
      total: 0n,
    }));
    for (const placement of placements) {
      const hook = this.interrupts.unsupportedReason?.(placement);
      if (hook !== undefined) throw new DriverError(`${quote(placement.event.text)} cannot be sampled: ${hook}`);
    }
  }

  /** Everything but the start, which may raise an interrupt at once. */
  prepare(freeze: readonly RegisterWrite[]): void {
    const { reservation, placements } = this;
    reservation.open();
    for (const slot of placements.flatMap(slotsOf)) reservation.claim(slot);
    reservation.undoLog.run([...this.interrupts.open(placements, reservation.freeSlots()), ...freeze]);
    this.freezer.remember();
  }

  arm(): void {
    for (const sampler of this.samplers) this.reservation.start(sampler.placement, this.nextPreload(sampler));
    this.isArmed = true;
  }

  /** A counter is preloaded into its upper half, so one in its lower half has wrapped. */
  hasOverflowed(): boolean {
    return this.samplers.some(
      ({ countRegister }) => BigInt.asIntN(countRegister.width, this.registers.read(countRegister.ref)) >= 0n,
    );
  }

  /** The same by the status, for when its counters may be frozen and are better not read. */
  awaitsHandler(): boolean {
    return this.interrupts.acknowledge(this.placements).some(({ status, bits }) => this.registers.read(status) & bits);
  }

  /** The switches that are not as its counters need them. */
  brokenGates(): RegisterWrite[] {
    return this.placements
      .flatMap((each) => this.reservation.driver.gates(each))
      .filter((gate) => !this.registers.holds(gate));
  }

  /** Resuming would hide that someone else had stopped the counters. A freeze is ours only after an overflow. */
  refuseIfDisturbed(broken: readonly RegisterWrite[], hasOverflow: boolean): void {
    const { reservation, interrupts } = this;
    const lost = reservation.dropStolen();
    const isUnfit = reservation.errataCheck();
    const victim = this.placements.find((each) => slotsOf(each).some((slot) => lost.includes(slot)) || isUnfit(each));
    if (victim) {
      const deed = lost.length > 0 ? 'reprogrammed' : 'exposed to an erratum';
      throw new DriverError(
        `another owner ${deed} the counter that sampled ${quote(victim.event.label)} on ${this.ref}`,
      );
    }
    const excused = hasOverflow && this.freezer.isPossible && interrupts.frozenIn.key;
    if (broken.some(({ ref }) => ref.key !== excused))
      throw new DriverError(`the counters of ${this.ref} were switched off or frozen from outside`);
  }

  pause(): void {
    this.pausedNs = this.registers.bus.clock.nowNs();
    this.reservation.undoLog.run(this.interrupts.pause(this.placements));
  }

  /** The counts decide what is a sample, not the status bits: a stray or a late interrupt then changes nothing. */
  *collect(): Generator<Overflow> {
    const { period } = this;
    for (const sampler of this.samplers) {
      const { placement, countRegister } = sampler;
      const value = this.registers.read(countRegister.ref);
      const periodsBefore = sampler.total / period;
      sampler.total += BigInt.asUintN(countRegister.width, value - sampler.last);
      sampler.last = value;
      for (let periods = periodsBefore; periods < sampler.total / period; periods++)
        yield { event: placement.event.label, count: sampler.total };
    }
  }

  /** Clears the record of an overflow, and undoes its freeze as far as other owners are concerned. */
  acknowledge(): void {
    this.hasFrozen = this.freezer.isPossible;
    this.freezer.unwipe();
    this.reservation.undoLog.run(this.interrupts.acknowledge(this.placements));
  }

  reload(): void {
    const { driver, undoLog } = this.reservation;
    for (const sampler of this.samplers) undoLog.run(driver.load(sampler.placement, this.nextPreload(sampler)));
    this.freezer.makeWay();
    this.freezer.remember();
  }

  resume(): void {
    this.reservation.undoLog.run(this.interrupts.resume(this.placements));
    if (this.registers.bus.clock.nowNs() > this.pausedNs)
      this.gaps.add('the counters were paused while the handler ran');
  }

  /** For counters that have stopped for good, however the run ended. The overflow of a stolen one is not ours. */
  clearUp(): void {
    if (this.isArmed && this.reservation.slots.length > 0 && this.hasOverflowed()) this.acknowledge();
  }

  freezesWith(other: SampledBox): boolean {
    return this.interrupts.frozenIn.key === other.interrupts.frozenIn.key;
  }

  totalOf(key: string): bigint {
    return present(this.samplers.find(({ placement }) => placement.key === key)).total;
  }

  private get ref(): string {
    const { unit, home, name } = this.reservation.driver.box;
    return unit.scope === 'thread' ? `CPU ${home.id}` : name;
  }

  /** Shortened by the overshoot, so that samples stay a period apart. A long period takes several overflows. */
  private nextPreload(sampler: Sampler): bigint {
    const left = this.interrupts.periodFor(sampler.placement, this.period - (sampler.total % this.period));
    return (sampler.last = BigInt.asUintN(sampler.countRegister.width, -left));
  }
}

import { lazy } from '../../pmu/base/collections';
import { lowBits } from '../../pmu/base/numbers';
import type { Clock } from '../../pmu/bus';
import { conflict } from '../../pmu/filter';
import { type BoxDriver, type Gauge, type Placement, slotsOf } from '../box-driver';
import { wrapTimeNs } from '../plan/pace';
import { FILTER_IN_USE, type Obstacle, type Schedule, type Turn } from '../plan/schedule';
import type { Tenancy } from '../tenancy';
import type { Ledger } from './ledger';

interface Running {
  readonly placement: Placement;
  readonly gauge: Gauge;
  last: bigint;
}

const lost = (reason: string): Obstacle => ({ status: 'not counted', reason });
const TAKEN = lost('another owner reprogrammed its counter');

/** One box during a measurement: what is on its counters, and the ledgers that their gains go to. */
export class BoxRun {
  private ledgers: readonly Ledger[] = [];
  private running: Running[] = [];
  private refused: Schedule['refused'] = new Map();
  /** Counters that another owner took from us. They stay theirs until the next plan. */
  private readonly surrendered = new Set<number>();
  private blocked: readonly Placement[] = [];
  /** Events that miss this turn, since another owner has set their filter since the plan was made. */
  private filteredOut: Placement[] = [];
  private lastReadNs: bigint;

  constructor(
    readonly driver: BoxDriver,
    private readonly tenancy: Tenancy,
    private readonly clock: Clock,
  ) {
    this.lastReadNs = clock.nowNs();
  }

  get current(): Turn {
    return this.running.map(({ placement }) => placement);
  }

  /** Call `harvest` first, so that the old ledgers get what is theirs. */
  adopt({ turns, refused }: Schedule, ledgers: readonly Ledger[]): void {
    this.refused = refused;
    this.ledgers = ledgers;
    this.surrendered.clear();
    for (const ledger of ledgers)
      ledger.together = turns.some((turn) => ledger.keys.every((key) => turn.some((each) => each.key === key)));
    this.tenancy.claim(this.driver, turns.flat().flatMap(slotsOf));
  }

  harvest(): void {
    const nowNs = this.clock.nowNs();
    const elapsedNs = nowNs - this.lastReadNs;
    const gains = new Map<string, bigint | Obstacle>(this.refused);
    for (const slot of this.tenancy.lostWhileResting(this.driver)) this.surrendered.add(slot);
    for (const { key } of this.blocked) gains.set(key, TAKEN);
    for (const { key } of this.filteredOut) gains.set(key, FILTER_IN_USE);
    for (const counter of this.running) gains.set(counter.placement.key, this.gain(counter, elapsedNs));
    for (const ledger of this.ledgers) ledger.record(elapsedNs, gains);
    this.lastReadNs = nowNs;
  }

  /** Call `harvest` first. An event that keeps its counter is not touched. */
  switchTo(turn: Turn): void {
    const same = (a: Placement) => (b: Placement) => a.key === b.key && a.slot === b.slot && a.control === b.control;
    const staying = this.running.filter(({ placement }) => turn.some(same(placement)));
    for (const counter of this.running)
      if (!staying.includes(counter)) this.tenancy.stop(this.driver, counter.placement);
    this.running = staying;
    this.blocked = turn.filter((placement) => slotsOf(placement).some((slot) => this.surrendered.has(slot)));
    this.filteredOut = [];
    const held = lazy(() => this.tenancy.heldFilters(this.driver));
    for (const placement of turn) {
      if (this.blocked.includes(placement) || this.current.some(same(placement))) continue;
      if (placement.needs.some((need) => held().some((other) => conflict(need, other)))) {
        this.filteredOut.push(placement);
        continue;
      }
      const gauge = this.driver.gauge(placement);
      this.tenancy.start(this.driver, placement, 0n);
      this.running.push({ placement, gauge, last: this.tenancy.journal.read(gauge.place) });
    }
  }

  private gain(counter: Running, elapsedNs: bigint): bigint | Obstacle {
    const { driver, tenancy } = this;
    const { placement, gauge, last } = counter;
    const value = (counter.last = tenancy.journal.read(gauge.place));
    if (tenancy.hasLost(driver, placement)) {
      for (const slot of slotsOf(placement)) this.surrendered.add(slot);
      this.running = this.running.filter((other) => other !== counter);
      this.blocked = [...this.blocked, placement];
      return TAKEN;
    }
    if (tenancy.isGated(driver, placement))
      return lost('its counter was switched off or frozen from outside, or its filter was changed');

    if (!gauge.mustNotOverflow) {
      if (elapsedNs >= wrapTimeNs(gauge)) return lost('its counter was read too late to rule out a wrap');
    } else if (value > lowBits(gauge.width - 1)) {
      tenancy.journal.run(driver.load(placement, 0n));
      counter.last = 0n;
      if (value & (gauge.saturatedBit ?? 0n)) return lost('its counter saturated before it was read');
    }
    const gain = BigInt.asUintN(gauge.width, value - last);
    // Half the way round in less than half the time can only be a step back.
    const wasSetBack = gain > lowBits(gauge.width - 1) && 2n * elapsedNs < wrapTimeNs(gauge);
    return wasSetBack ? lost('its counter was written from outside') : gain;
  }
}

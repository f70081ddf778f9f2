import { type Observable, Subject, type Subscription } from 'rxjs';
import { catalogOf } from '../events/catalogs';
import { eventKey, type EventSpec } from '../events/event-spec';
import { parseEventList } from '../events/syntax/event-list';
import { present, sumOf, unique } from '../pmu/base/collections';
import { at, InputError, quote, refuseUnknownOptions } from '../pmu/base/input-error';
import { registerValue } from '../pmu/base/numbers';
import type { Bus } from '../pmu/bus';
import { type BoxDriver, type Discovery, type Interrupts, type Placement, slotsOf } from './box-driver';
import { DriverError } from './driver-error';
import { Lifetime } from './lifetime';
import { smaller } from './plan/pace';
import { plan } from './plan/plan';
import { BoxSelection, listOf, type Names } from './selection';
import { placeKey } from './steps';
import { Tenancy } from './tenancy';

export interface SampleRequest {
  /** They must all fit on the counters at once. */
  readonly events: Names;
  /** Events between two samples on one CPU. */
  readonly period: bigint | number;
  readonly cpus?: readonly number[];
  /** Has the hardware freeze the counters at each interrupt, until the handler is done. */
  readonly freeze?: boolean;
}

export interface Sample {
  readonly event: string;
  readonly cpu: number;
  /** Since sampling began. */
  readonly timeNs: bigint;
  /** The event's total on this CPU when the interrupt was handled. It is past the period's end by the overshoot. */
  readonly count: bigint;
}

export interface SampleTotal {
  readonly event: string;
  readonly expression: string;
  readonly samples: bigint;
  /** Every event on every CPU, those after the last sample included. */
  readonly value: bigint;
}

export interface Sampling {
  /** One sample for each whole period. It completes on `stop`, and fails if the run does. */
  readonly samples: Observable<Sample>;
  /** Restores the machine and gives the totals. */
  stop(): readonly SampleTotal[];
}

interface Sampler {
  readonly placement: Placement;
  last: bigint;
  total: bigint;
}

interface SampledBox {
  readonly driver: BoxDriver;
  readonly interrupts: Interrupts;
  readonly samplers: readonly Sampler[];
}

const stoppedFromOutside = ({ box }: BoxDriver): DriverError =>
  new DriverError(`the counters of CPU ${box.home.id} were switched off or frozen from outside`);

export class RunningSampling implements Sampling {
  private readonly subject = new Subject<Sample>();
  readonly samples = this.subject.asObservable();
  private readonly events: readonly EventSpec[];
  private readonly period: bigint;
  private readonly tenancy: Tenancy;
  private readonly lifetime: Lifetime;
  private readonly byCpu = new Map<number, SampledBox>();
  private readonly startNs: bigint;
  private subscription: Subscription | undefined;
  private final: readonly SampleTotal[] | undefined;

  constructor(
    private readonly bus: Bus,
    machine: Discovery,
    request: SampleRequest,
  ) {
    refuseUnknownOptions(request, ['events', 'period', 'cpus', 'freeze']);
    this.period = at('period', () => registerValue(request.period, 64));
    if (this.period === 0n) throw new InputError('period: there must be one event at least between samples');
    this.events = listOf('events', request.events).flatMap((text) =>
      parseEventList(catalogOf(machine.part), text).flat(),
    );
    if (this.events.length === 0) throw new InputError('there is no event to sample');
    const selection = new BoxSelection(machine, request.cpus);
    const boxes = new Map(this.events.map((event) => [event, selection.boxesFor(event)]));
    for (const [{ text, unit }, drivers] of boxes) {
      if (!drivers[0]?.interrupts)
        throw new InputError(`${quote(text)} cannot be sampled: ${unit.name} counters do not interrupt`);
    }
    const { pmi } = bus;
    if (!pmi) throw new DriverError('counter interrupts do not reach this driver, so it cannot sample');

    this.startNs = bus.clock.nowNs();
    this.tenancy = new Tenancy(bus, true);
    this.lifetime = new Lifetime((cause) => {
      this.subscription?.unsubscribe();
      const failure = this.tenancy.end();
      if (cause) this.subject.error(cause.error);
      else this.subject.complete();
      return failure;
    });
    this.lifetime.guard(() => {
      this.arm(boxes, request.freeze ?? false);
      this.subscription = pmi.subscribe(({ cpu }) => this.lifetime.guardInBackground(() => this.onInterrupt(cpu)));
    });
  }

  stop(): readonly SampleTotal[] {
    if (this.final) return this.final;
    const boxes = [...this.byCpu.values()];
    // An overflow whose interrupt is still on its way has earned its sample too.
    const late = this.lifetime.guard(() => boxes.flatMap((box) => this.collectLast(box)));
    this.final = this.events.map((event) => {
      const here = boxes.filter(({ driver }) => (event.box ?? driver.box.index) === driver.box.index);
      const totals = here
        .flatMap(({ samplers }) => samplers.filter(({ placement }) => placement.key === eventKey(event)))
        .map(({ total }) => total);
      return {
        event: event.label,
        expression: event.text,
        samples: sumOf(totals.map((total) => total / this.period)),
        value: sumOf(totals),
      };
    });
    for (const sample of late) this.subject.next(sample);
    this.lifetime.end();
    return this.final;
  }

  private arm(boxes: ReadonlyMap<EventSpec, readonly BoxDriver[]>, freeze: boolean): void {
    const { tenancy } = this;
    const requests = unique([...boxes.values()].flat()).map((driver) => ({
      driver,
      groups: [this.events.filter((event) => (event.box ?? driver.box.index) === driver.box.index)],
      free: tenancy.freeSlots(driver),
      current: [],
    }));
    const lanes = plan(requests);
    for (const { schedule } of lanes) {
      const refused = this.events.find((event) => schedule.refused.has(eventKey(event)));
      if (refused)
        throw new DriverError(
          `${quote(refused.text)} cannot be sampled: ${present(schedule.refused.get(eventKey(refused))).reason}`,
        );
      if (schedule.turns.length > 1)
        throw new DriverError('the events do not fit on the free counters at once, and sampling cannot take turns');
    }
    for (const { drivers, schedule } of lanes) {
      for (const driver of drivers) {
        const samplers = present(schedule.turns[0]).map((placement) => ({ placement, last: 0n, total: 0n }));
        const box = { driver, interrupts: present(driver.interrupts), samplers };
        this.byCpu.set(driver.box.home.id, box);
        tenancy.claim(
          driver,
          samplers.flatMap(({ placement }) => slotsOf(placement)),
        );
        tenancy.journal.run(box.interrupts.open(freeze));
        for (const sampler of samplers) tenancy.start(driver, sampler.placement, this.nextPreload(box, sampler));
      }
    }
  }

  /** Shortened by the overshoot, so that samples stay a period apart. A long period takes several overflows. */
  private nextPreload({ driver, interrupts }: SampledBox, sampler: Sampler): bigint {
    const left = smaller(this.period - (sampler.total % this.period), interrupts.longestPeriod(sampler.placement));
    return (sampler.last = BigInt.asUintN(driver.gauge(sampler.placement).width, -left));
  }

  private onInterrupt(cpu: number): void {
    const box = this.byCpu.get(cpu);
    if (!box) return;
    const { journal } = this.tenancy;
    const placements = box.samplers.map(({ placement }) => placement);
    this.refuseIfSwitchedOff(box);
    journal.run(box.interrupts.pause(placements));
    const samples = this.collect(box);
    for (const sampler of box.samplers) journal.run(box.driver.load(sampler.placement, this.nextPreload(box, sampler)));
    journal.run(box.interrupts.resume(placements));
    for (const sample of samples) this.subject.next(sample);
  }

  private collectLast(box: SampledBox): Sample[] {
    this.refuseIfSwitchedOff(box);
    const samples = this.collect(box);
    // A fresh overflow explains a freeze. Anything else that stops the counters has cost events.
    if (samples.length === 0 && box.samplers.some(({ placement }) => this.tenancy.isGated(box.driver, placement))) {
      throw stoppedFromOutside(box.driver);
    }
    return samples;
  }

  /** An overflow may freeze counters but never pauses them, and resuming would hide that someone else had. */
  private refuseIfSwitchedOff({ driver, interrupts, samplers }: SampledBox): void {
    const placements = samplers.map(({ placement }) => placement);
    const switches = interrupts.pause(placements).flatMap((step) => ('place' in step ? [placeKey(step.place)] : []));
    const gates = placements
      .flatMap((each) => driver.gates(each))
      .filter(({ place }) => switches.includes(placeKey(place)));
    if (!gates.every((gate) => this.tenancy.journal.holds(gate))) throw stoppedFromOutside(driver);
  }

  /** The counts decide what is a sample, not the status bits: a stray or a late interrupt then changes nothing. */
  private collect({ driver, samplers }: SampledBox): Sample[] {
    const timeNs = this.bus.clock.nowNs() - this.startNs;
    return samplers.flatMap((sampler) => {
      if (this.tenancy.hasLost(driver, sampler.placement)) {
        throw new DriverError(
          `another owner reprogrammed the counter that sampled ${quote(sampler.placement.event.label)} on CPU ${driver.box.home.id}`,
        );
      }
      const { place, width } = driver.gauge(sampler.placement);
      const value = this.tenancy.journal.read(place);
      const periodsBefore = sampler.total / this.period;
      sampler.total += BigInt.asUintN(width, value - sampler.last);
      sampler.last = value;
      const sample = { event: sampler.placement.event.label, cpu: driver.box.home.id, timeNs, count: sampler.total };
      return Array.from({ length: Number(sampler.total / this.period - periodsBefore) }, () => sample);
    });
  }
}

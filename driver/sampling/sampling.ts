import { type Observable, Subject, type Subscription } from 'rxjs';
import type { Catalog } from '../../events/catalog';
import { eventKey, type EventSpec } from '../../events/event-spec';
import { parseEventList } from '../../events/syntax/event-list';
import { withWatched } from '../../events/watchers';
import { groupBy, present, sumOf, unique } from '../../pmu/base/collections';
import { at, InputError, quote, refuseUnknownOptions } from '../../pmu/base/input-error';
import { registerValue } from '../../pmu/base/numbers';
import type { Bus } from '../../pmu/bus';
import type { BoxDriver, Discovery } from '../box-driver';
import { DriverError } from '../driver-error';
import { Lifetime } from '../lifetime';
import { plan } from '../plan/plan';
import { BoxSelection, listOf, type Names } from '../selection';
import { Tenancy } from '../tenancy';
import { SampledBox } from './sampled-box';

export interface SampleRequest {
  /** They must all fit on the counters at once. */
  readonly events: Names;
  /** Events between two samples in one box. */
  readonly period: bigint | number;
  readonly cpus?: readonly number[];
  /** Has the hardware freeze the counters at each interrupt, until the handler is done. */
  readonly freeze?: boolean;
}

export interface Sample {
  readonly event: string;
  /** The CPU that took the interrupt. */
  readonly cpu: number;
  /** For an uncore event, the box that overflowed. */
  readonly box?: string;
  /** Since sampling began. */
  readonly timeNs: bigint;
  /** The event's total in its box when the interrupt was handled. It is past the period's end by the overshoot. */
  readonly count: bigint;
}

export interface SampleTotal {
  readonly event: string;
  readonly expression: string;
  readonly samples: bigint;
  /** Every event in every box, those after the last sample included. */
  readonly value: bigint;
}

export interface Sampling {
  /** One sample for each whole period. It completes on `stop`, and fails if the run does. */
  readonly samples: Observable<Sample>;
  /** Restores the machine and gives the totals. */
  stop(): readonly SampleTotal[];
}

export class RunningSampling implements Sampling {
  private readonly subject = new Subject<Sample>();
  readonly samples = this.subject.asObservable();
  private readonly driversOf: ReadonlyMap<EventSpec, readonly BoxDriver[]>;
  private readonly period: bigint;
  private readonly tenancy: Tenancy;
  private readonly lifetime: Lifetime;
  private readonly boxes = new Map<BoxDriver, SampledBox>();
  private readonly byCpu: ReadonlyMap<number, readonly SampledBox[]>;
  private readonly startNs: bigint;
  private subscription: Subscription | undefined;
  private final: readonly SampleTotal[] | undefined;

  constructor(
    private readonly bus: Bus,
    machine: Discovery,
    catalog: Catalog,
    request: SampleRequest,
  ) {
    refuseUnknownOptions(request, ['events', 'period', 'cpus', 'freeze']);
    this.period = at('period', () => registerValue(request.period, 64));
    if (this.period === 0n) throw new InputError('period: there must be one event at least between samples');
    const written = listOf('events', request.events).flatMap((text) => parseEventList(catalog, text).flat());
    const events = written.map((event) => withWatched(catalog, event, written));
    if (events.length === 0) throw new InputError('there is no event to sample');
    const selection = new BoxSelection(machine, request.cpus);
    this.driversOf = new Map(events.map((event) => [event, selection.boxesFor(event)]));
    for (const [{ text, unit }, [driver]] of this.driversOf) {
      if (!driver) throw new DriverError(`${quote(text)} cannot be sampled: this machine has no ${unit.name} counters`);
      if (!driver.interrupts)
        throw new InputError(`${quote(text)} cannot be sampled: ${unit.name} counters do not interrupt`);
    }
    const { pmi } = bus;
    if (!pmi) throw new DriverError('counter interrupts do not reach this driver, so it cannot sample');

    this.startNs = bus.clock.nowNs();
    this.tenancy = new Tenancy(bus, true);
    this.place();
    this.byCpu = groupBy(this.boxes.values(), ({ driver }) => driver.box.home.id);
    this.lifetime = new Lifetime((cause) => {
      this.subscription?.unsubscribe();
      if (cause) this.unwipeAll();
      const failure = this.tenancy.end();
      if (cause) this.subject.error(cause.error);
      else this.subject.complete();
      return failure;
    });
    this.lifetime.guard(() => {
      for (const box of this.boxes.values()) box.arm(request.freeze ?? false);
      this.subscription = pmi.subscribe(({ cpu }) =>
        this.lifetime.guardInBackground(() => this.emit(this.handle(cpu))),
      );
    });
  }

  stop(): readonly SampleTotal[] {
    if (this.final) return this.final;
    // An overflow whose interrupt is still on its way has earned its sample, and explains a freeze. Nothing else does.
    const late = this.lifetime.guard(() =>
      [...this.byCpu].flatMap(([cpu, boxes]) => {
        if (boxes.some((box) => box.hasOverflowed())) return this.handle(cpu);
        const samples = this.collect(cpu, boxes);
        for (const box of boxes) box.refuseIfGated();
        return samples;
      }),
    );
    this.final = [...this.driversOf].map(([event, drivers]) => {
      const totals = drivers.map((driver) => present(this.boxes.get(driver)).totalOf(eventKey(event)));
      return {
        event: event.label,
        expression: event.text,
        samples: sumOf(totals.map((total) => total / this.period)),
        value: sumOf(totals),
      };
    });
    this.emit(late);
    this.lifetime.end();
    return this.final;
  }

  /** A handler that failed early has left other owners frozen. */
  private unwipeAll(): void {
    for (const box of this.boxes.values()) {
      try {
        box.unwipe();
      } catch {
        // The failure that ended the run is the one to report, and restoring must go on.
      }
    }
  }

  private place(): void {
    const events = [...this.driversOf].map(([event, drivers]) => ({ event, drivers: new Set(drivers) }));
    const requests = unique([...this.driversOf.values()].flat()).map((driver) => ({
      driver,
      groups: [events.filter(({ drivers }) => drivers.has(driver)).map(({ event }) => event)],
      room: this.tenancy.roomIn(driver),
      current: [],
    }));
    for (const { drivers, schedule } of plan(requests)) {
      for (const { event } of events) {
        const obstacle = schedule.refused.get(eventKey(event));
        if (obstacle) throw new DriverError(`${quote(event.text)} cannot be sampled: ${obstacle.reason}`);
      }
      const [turn = [], second] = schedule.turns;
      if (second)
        throw new DriverError('the events do not fit on the free counters at once, and sampling cannot take turns');
      for (const driver of drivers) this.boxes.set(driver, new SampledBox(driver, turn, this.period, this.tenancy));
    }
  }

  /** An interrupt does not say who raised it, and a freeze may cover many boxes, so each step is taken for all of them. */
  private handle(cpu: number): Sample[] {
    const boxes = this.byCpu.get(cpu) ?? [];
    for (const box of boxes) box.pause();
    const samples = this.collect(cpu, boxes);
    for (const box of boxes) box.reload();
    for (const box of boxes) box.resume();
    return samples;
  }

  private collect(cpu: number, boxes: readonly SampledBox[]): Sample[] {
    const timeNs = this.bus.clock.nowNs() - this.startNs;
    return boxes.flatMap((sampled) =>
      sampled.collect().map(({ event, box, count }) => ({
        event,
        cpu,
        ...(sampled.driver.box.unit.scope !== 'thread' && { box }),
        timeNs,
        count,
      })),
    );
  }

  private emit(samples: readonly Sample[]): void {
    for (const sample of samples) this.subject.next(sample);
  }
}

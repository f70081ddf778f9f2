import { type Observable, Subject, Subscription } from 'rxjs';
import { groupBy, present, sumOf, unique } from '../../base/collections';
import { DriverError } from '../../base/driver-error';
import { at, InputError, refuseUnknownOptions } from '../../base/input/input-error';
import { registerValue } from '../../base/numbers';
import type { Catalog } from '../../events/catalog';
import type { EventSpec } from '../../events/event-spec';
import type { Bus, Pmi } from '../../pmu/bus/bus';
import type { BoxDriver, HiddenFreeze } from '../boxes/box-driver';
import type { LeftOut } from '../counting/reading';
import type { Discovery } from '../discovery/discover';
import { BoxSelection, type Names, parseGroups } from '../discovery/selection';
import { FreezeDetector } from '../ownership/freeze-detector';
import { Lifetime } from '../ownership/lifetime';
import { Poll } from '../ownership/poll';
import { eventKey } from '../plan/event-request';
import { timingOf } from '../plan/timing';
import { RegisterIo } from '../registers/register-io';
import { assignCounters } from './assign-counters';
import { type HandledOverflow, PmiHandler } from './pmi-handler';
import type { SampledBox } from './sampled-box';

export interface SampleRequest {
  /** The events must all fit on the counters at once. */
  readonly events: Names;
  /** The number of events between two samples in one box. */
  readonly period: bigint | number;
  readonly cpus?: readonly number[];
  /** Makes the hardware freeze the counters from each PMI until it is handled, unless that would stop other owners. */
  readonly freeze?: boolean;
  /** How long the run will be, if known. It only paces the polls: the caller stops the run. */
  readonly duration?: string;
  /** The time between two checks for a disturbance. The default is a little under 1% of the run. */
  readonly poll?: string;
}

export interface Sample {
  readonly event: string;
  /** The CPU that took the interrupt. */
  readonly cpu: number;
  /** For an uncore event, the box that overflowed. */
  readonly box?: string;
  /** The time since sampling began. */
  readonly timeNs: bigint;
  /** The event's total in its box when the PMI was handled. This can be a little past the end of the period. */
  readonly count: bigint;
}

export interface SampleTotal {
  readonly event: string;
  readonly expression: string;
  readonly samples: bigint;
  /** The count over all boxes, including the events after the last sample. */
  readonly value: bigint;
  /** Why `value` may lack some events, if it may. */
  readonly missed?: string;
  /** The CPUs that take no samples, because their type of core lacks the event. */
  readonly leftOut?: readonly LeftOut[];
  /** A message for each register that could not be restored because it was unreachable. */
  readonly warnings?: readonly string[];
}

export interface Sampling {
  /** Emits one sample for each whole period. It completes on `stop`, and fails if the run does. */
  readonly samples: Observable<Sample>;
  /** Restores the machine and returns the totals. */
  stop(): readonly SampleTotal[];
}

export class RunningSampling implements Sampling {
  private readonly subject = new Subject<Sample>();
  readonly samples = this.subject.asObservable();
  private readonly driversOf: ReadonlyMap<EventSpec, ReadonlyMap<BoxDriver, EventSpec>>;
  private readonly selection: BoxSelection;
  private readonly period: bigint;
  private readonly registers: RegisterIo;
  private readonly lifetime: Lifetime;
  private readonly boxes: ReadonlyMap<BoxDriver, SampledBox>;
  private readonly handlers = new Map<number, PmiHandler>();
  private readonly detectors = new Map<HiddenFreeze | undefined, FreezeDetector>();
  private readonly startNs: bigint;
  private readonly listening = new Subscription();
  private final: readonly SampleTotal[] | undefined;

  constructor(bus: Bus, machine: Discovery, catalog: Catalog, request: SampleRequest) {
    refuseUnknownOptions(request, ['events', 'period', 'cpus', 'freeze', 'duration', 'poll']);
    const timing = timingOf(request);
    this.period = at('period', () => registerValue(request.period, 64));
    if (this.period === 0n) throw new InputError('period: there must be at least one event between samples');
    const events = parseGroups(catalog, request.events).flat();
    if (events.length === 0) throw new InputError('there is no event to sample');
    this.selection = new BoxSelection(machine, request.cpus);
    const { pmi } = bus;
    if (!pmi) throw new DriverError('counter interrupts do not reach this driver, so it cannot sample');
    this.driversOf = new Map(events.map((event) => [event, this.selection.boxesFor(event)]));
    this.startNs = bus.clock.nowNs();
    this.registers = new RegisterIo(bus);
    this.boxes = assignCounters(this.driversOf, this.period, this.registers);
    const freezes = [...this.boxes.values()].map(
      (box) => [box, box.freezeOnPmi.decide(request.freeze === true)] as const,
    );
    this.lifetime = new Lifetime((cause) => this.release(cause));
    this.lifetime.guard(() => {
      for (const [box, freeze] of freezes) box.prepare(freeze);
      this.startDetectors();
      this.listen(pmi);
      for (const box of this.boxes.values()) box.arm();
      const poll = new Poll([() => this.poll()], bus.clock, timing, (action) =>
        this.lifetime.guardInBackground(action),
      );
      this.listening.add(() => poll.stop());
      poll.start(this.startNs);
    });
  }

  stop(): readonly SampleTotal[] {
    if (this.final) return this.final;
    const late = this.lifetime.guard(() => {
      const overflows = [...this.handlers].map(([cpu, handler]) => [cpu, handler.finish()] as const);
      for (const detector of this.detectors.values()) detector.check();
      return overflows;
    });
    // A subscriber may call `stop` from one of these samples.
    this.final = this.totals();
    for (const [cpu, overflows] of late) this.emit(cpu, overflows);
    this.lifetime.end();
    return (this.final = this.totals());
  }

  private poll(): undefined {
    for (const handler of this.handlers.values()) handler.poll();
    for (const detector of this.detectors.values()) detector.poll();
  }

  private startDetectors(): void {
    for (const freeze of unique([...this.boxes.keys()].map(({ hiddenFreeze }) => hiddenFreeze))) {
      if (!freeze) continue;
      // Every overflow will freeze the socket, so fail now if the handler would not be allowed to unfreeze it.
      this.registers.pulse(freeze.unfreeze);
      const detector = new FreezeDetector(freeze, this.registers, {
        uses: (driver) => this.boxes.has(driver),
        inBackground: (action) => this.lifetime.guardInBackground(action),
        hasOwnFreeze: () =>
          [...this.boxes].some(([driver, box]) => driver.hiddenFreeze === freeze && box.awaitsHandler()),
      });
      this.detectors.set(freeze, detector);
      detector.start();
    }
  }

  private listen(pmi: Observable<Pmi>): void {
    const { registers, lifetime } = this;
    for (const [cpu, boxes] of groupBy(this.boxes.values(), ({ reservation }) => reservation.driver.box.home)) {
      const handler = new PmiHandler(cpu, boxes, registers, this.detectors);
      this.handlers.set(cpu.id, handler);
      handler.open();
    }
    this.listening.add(
      pmi.subscribe(({ cpu }) =>
        lifetime.guardInBackground(() => this.emit(cpu, this.handlers.get(cpu)?.handle() ?? [])),
      ),
    );
    this.listening.add(
      registers.shared.boxOpened.subscribe((opened) =>
        lifetime.guardInBackground(() => this.boxes.forEach(({ freezeOnPmi }) => freezeOnPmi.disableIfShared(opened))),
      ),
    );
  }

  private release(cause: { error: unknown } | undefined): { error: unknown } | undefined {
    this.listening.unsubscribe();
    const reservations = [...this.boxes.values()].map(({ reservation }) => reservation);
    for (const reservation of reservations) reservation.stopAll();
    for (const handler of this.handlers.values()) handler.close();
    for (const detector of this.detectors.values()) detector.close();
    for (const reservation of reservations) reservation.release(reservation.slots);
    if (cause) this.subject.error(cause.error);
    else this.subject.complete();
    return this.registers.failure;
  }

  private totals(): SampleTotal[] {
    const frozen = [...this.boxes.values()].filter(({ hasFrozen }) => hasFrozen);
    const warnings = [...this.registers.warnings];
    return [...this.driversOf].map(([event, inBoxes]) => {
      const drivers = [...inBoxes.keys()];
      const boxes = drivers.map((driver) => present(this.boxes.get(driver)));
      const totals = [...inBoxes].map(([driver, own]) => present(this.boxes.get(driver)).totalOf(eventKey(own)));
      const detectors = drivers.flatMap(({ hiddenFreeze }) => this.detectors.get(hiddenFreeze) ?? []);
      const wasFrozen = frozen.some((other) => boxes.some((box) => box.freezesWith(other)));
      // A freeze detector cannot tell our own freezes from those of other owners.
      const freezes = wasFrozen
        ? ['the hardware froze the counters from each overflow until its handler ran']
        : detectors.filter((detector) => detector.gaps > 0).map(({ whyNot }) => whyNot.reason);
      const gaps = unique([...freezes, ...boxes.flatMap((box) => [...box.gaps])]);
      const leftOut = this.selection.cpusWithout(event);
      return {
        event: event.label,
        expression: event.text,
        samples: sumOf(totals.map((total) => total / this.period)),
        value: sumOf(totals),
        ...(gaps.length > 0 && { missed: gaps.join('; ') }),
        ...(leftOut.length > 0 && { leftOut }),
        ...(warnings.length > 0 && { warnings }),
      };
    });
  }

  private emit(cpu: number, overflows: readonly HandledOverflow[]): void {
    for (const { event, box, timeNs, count, periods } of overflows) {
      const { unit, name } = box.reservation.driver.box;
      const where = unit.scope === 'thread' ? undefined : { box: name };
      for (let left = periods; left > 0n && this.subject.observed; left--)
        this.subject.next({ event, cpu, ...where, timeNs: timeNs - this.startNs, count });
    }
  }
}

import type { Subscription } from 'rxjs';
import { cached } from '../../base/collections';
import { lowBits } from '../../base/numbers';
import type { Transfer } from '../../pmu/bus/traffic';
import { afterEffect, effectsOfWrite } from '../../pmu/effects';
import { filterValue } from '../../pmu/filter';
import type { RegisterDef } from '../../pmu/register-def';
import type { CounterRoles } from '../../pmu/roles';
import { type Cpu, domainOf } from '../../pmu/topology';
import { type Box, isEnabledBy } from '../../pmu/unit';
import type { EventSelection, SimulatedMachine } from '../../sim';
import { PERF_AGENT } from '../check/coverage';

/** A time for which the software had one counter enabled for one event. */
export interface EnabledStretch {
  readonly box: Box;
  readonly counter: CounterRoles;
  readonly selection: EventSelection;
  readonly fromNs: bigint;
  readonly toNs: bigint;
  /** How often the event really happened in the box during that time. */
  readonly trueCount: bigint;
}

interface WatchedCounter {
  readonly box: Box;
  readonly roles: CounterRoles;
  /** What another owner last programmed. Software that writes it back has not enabled anything for itself. */
  foreignSelect?: bigint;
  /** The stretch in progress. Its count so far is the truth now, less `origin`. */
  open?: { readonly selection: EventSelection; readonly fromNs: bigint; readonly origin: bigint } | undefined;
  /** The last stretch. It is held back, because it continues if the counter is enabled again at the same instant. */
  closed?: EnabledStretch | undefined;
}

const isSame = (a: EventSelection | undefined, b: EventSelection | undefined): boolean =>
  a?.control === b?.control && a?.filter === b?.filter;

/** Whether the software under test made an access, either itself or through the kernel's perf subsystem. */
export const isOwn = ({ agent }: Pick<Transfer, 'agent'>): boolean => agent === undefined || agent === PERF_AGENT;

/**
 * Finds the stretches from the software's own writes alone, as if every register had started at its reset value. A
 * fault that stops a counter therefore does not end its stretch, and the true count shows what was lost.
 * The truth is read as each stretch begins and ends, because a program's past counts cannot be read.
 */
export class StretchRecorder {
  private readonly written = new Map<RegisterDef, Map<number, bigint>>();
  private readonly counters = new Map<Box, Map<CounterRoles, WatchedCounter>>();
  private readonly subscription: Subscription;

  constructor(
    private readonly machine: SimulatedMachine,
    private readonly report: (stretch: EnabledStretch) => void,
  ) {
    this.subscription = machine.traffic.subscribe((each) => {
      if (each.kind === 'write' && !each.error) this.noteWrite(each);
    });
  }

  /** Ends and reports the stretches that remain. */
  end(): void {
    this.subscription.unsubscribe();
    for (const counter of [...this.counters.values()].flatMap((ofBox) => [...ofBox.values()])) {
      this.select(counter, undefined);
      this.flush(counter);
    }
  }

  private noteWrite(write: Transfer): void {
    const { spec, registers } = this.machine;
    const found = registers.locate(write);
    if (!found || found.def.counter?.role === 'count') return;
    const { def, cpu } = found;
    const [shift, given] = [BigInt(found.shift), write.value ?? 0n];
    const value = write.space === 'pci' ? (this.held(def, cpu) & ~(lowBits(32) << shift)) | (given << shift) : given;
    if (!isOwn(write)) {
      for (const counter of this.countersUnder(def, cpu))
        if (counter.roles.control.def === def && this.isForeign(counter, value))
          counter.foreignSelect = counter.roles.control.toEventSelect(value);
      return;
    }
    for (const effect of effectsOfWrite(spec.roles, def, value)) {
      const after = afterEffect(this.held(effect.def, cpu), effect);
      cached(this.written, effect.def, () => new Map<number, bigint>()).set(domainOf(cpu, effect.def.scope), after);
    }
    for (const counter of this.countersUnder(def, cpu)) this.select(counter, this.selectionOf(counter));
  }

  /** Another owner that changes a shared control writes the software's own bits back with its own. */
  private isForeign({ box, roles: { control } }: WatchedCounter, value: bigint): boolean {
    return ((this.held(control.def, box.home) ^ value) & control.mask) !== 0n;
  }

  private held(def: RegisterDef, cpu: Cpu): bigint {
    return this.written.get(def)?.get(domainOf(cpu, def.scope)) ?? def.layout.reset;
  }

  private countersUnder(def: RegisterDef, cpu: Cpu): WatchedCounter[] {
    const { map, roles } = this.machine.spec;
    // A filter may serve other boxes, such as the sibling thread's. A counter's event may depend on counter 0's.
    const unit = def.filter?.unit ?? (def.box?.unit.filters?.some((each) => each.isCounterZero) && def.box.unit);
    const sharing = (unit ? [...this.counters] : []).flatMap(([box, ofBox]) =>
      box.unit === unit && domainOf(box.home, def.scope) === domainOf(cpu, def.scope) ? [...ofBox.values()] : [],
    );
    const own = roles.countersUnder(def).flatMap((counter) => {
      const box = map.boxAt(counter.box, cpu);
      const ofBox = box && cached(this.counters, box, () => new Map<CounterRoles, WatchedCounter>());
      return ofBox ? [cached(ofBox, counter, () => ({ box, roles: counter }))] : [];
    });
    return [...own, ...sharing];
  }

  private selectionOf({ box, roles, foreignSelect }: WatchedCounter): EventSelection | undefined {
    const { unit, home } = box;
    const { event, int } = unit.control.fields;
    const select = roles.control.toEventSelect(this.held(roles.control.def, home));
    if (!isEnabledBy(unit, select) || select === foreignSelect || event.read(select) === unit.pairing?.mergeCode)
      return undefined;
    if (roles.gates.some(({ def, mask, open }) => (this.held(def, home) & mask) !== open)) return undefined;
    const { filters, general } = this.machine.spec.roles.box(box);
    const filter = filterValue(unit, select, (name) =>
      this.held(filters[name] ?? (general[0] ?? roles).control.def, home),
    );
    return { unit, control: select & ~(int?.mask ?? 0n), filter };
  }

  private select(counter: WatchedCounter, selection: EventSelection | undefined): void {
    const { box, roles, open } = counter;
    if (isSame(open?.selection, selection)) return;
    const nowNs = this.machine.bus.clock.nowNs();
    const truthOf = (event: EventSelection): bigint => this.machine.truthReader(box, event)();
    if (open) {
      const trueCount = truthOf(open.selection) - open.origin;
      const { fromNs } = open;
      counter.open = undefined;
      if (nowNs > fromNs || trueCount > 0n) {
        this.flush(counter);
        counter.closed = { box, counter: roles, selection: open.selection, fromNs, toNs: nowNs, trueCount };
      }
    }
    if (!selection) return;
    const { closed } = counter;
    const resumed = closed?.toNs === nowNs && isSame(closed.selection, selection) ? closed : undefined;
    if (resumed) counter.closed = undefined;
    const origin = truthOf(selection) - (resumed?.trueCount ?? 0n);
    counter.open = { selection, fromNs: resumed?.fromNs ?? nowNs, origin };
  }

  private flush(counter: WatchedCounter): void {
    if (counter.closed) this.report(counter.closed);
    counter.closed = undefined;
  }
}

import { cached, groupBy, present, unique } from '../../base/collections';
import { at, InputError, quote } from '../../base/input/input-error';
import { limits } from '../../base/input/limits';
import type { Box, UnitType } from '../../pmu/unit';
import { Flow } from '../signals/flow';
import { RateAllocator } from '../signals/given-rates';
import { jointPeriod } from '../signals/stream';
import {
  codeOf,
  eventBits,
  type EventSelection,
  selectedFlow,
  selectedFrom,
  selectionOf,
  type SubEvent,
  withUnwiredMasks,
} from '../signals/sub-event';
import type { Activity } from '../signals/activity';
import { EventFiller } from './all-events';
import { whyExcluded } from './event-kin';
import { type GivenEvent, sameEvent, type WorkloadContext } from './given-events';

const codeKey = (unit: UnitType, code: number): string => `${unit.name}/${code}`;

/** One phase of a workload: the sub-events that its high-level keys imply, overridden by the rates in its `events`. */
export class Phase {
  private readonly given: ReadonlyMap<string, readonly GivenEvent[]>;
  private readonly subEvents = new Map<string, readonly SubEvent[]>();
  private readonly filler: EventFiller | undefined;

  constructor(
    private readonly context: WorkloadContext,
    readonly activity: Activity,
    events: readonly GivenEvent[],
  ) {
    if (activity.settings.all_events)
      this.filler = new EventFiller(context, (box, selection) => this.selectInBox(box, selection) ?? Flow.none);
    this.given = groupBy(events, (event) => codeKey(event.unit, codeOf(event)));
    for (const entries of this.given.values()) this.refuseContradictions(entries);
  }

  /** What a selection counts in a box, or undefined if the thread is halted or runs in a ring that is not selected. */
  select(box: Box, selection: EventSelection): Flow | undefined {
    const plain = (each: Box): Flow | undefined => this.selectInBox(each, selection);
    const { select } = this.context.wiring;
    return select ? select(this.activity, box, selection, plain) : plain(box);
  }

  /** Why a selection that is counting in a box finds no events. */
  whyNone(box: Box, selection: EventSelection): string {
    const { catalog, spec, wiring } = this.context;
    const { unit, control, filter } = selection;
    const bits = eventBits(unit);
    const names = catalog.listedWithCode(unit, codeOf(selection)).flatMap((event) => {
      const own = wiring.canonical(selectionOf(event));
      return ((own.control ^ control) & bits) === 0n && own.filter === filter ? [event.name] : [];
    });
    if (names.length === 0 && selectedFrom(this.subEventsOf(box, codeOf(selection)), selection).length === 0)
      return 'no such event: this code, unit mask and filter select nothing on this machine';
    const [excluded] = this.filler ? names.flatMap((name) => whyExcluded(name, spec) ?? []) : [];
    return `not driven: ${excluded ?? "nothing in the workload causes this event; give it a rate under the key 'events'"}`;
  }

  private selectInBox(box: Box, selection: EventSelection): Flow | undefined {
    const { usr, os } = selection.unit.control.fields;
    const ring = this.activity.ring === 'user' ? usr : os;
    if (ring && !(ring.isSet(selection.control) && this.activity.isRunning(box.home))) return undefined;
    return selectedFlow(this.subEventsOf(box, codeOf(selection)), selection);
  }

  private subEventsOf(box: Box, code: number): readonly SubEvent[] {
    const key = codeKey(box.unit, code);
    return cached(this.subEvents, `${key}/${box.name}`, () => {
      const { spec, catalog, wiring, clocks } = this.context;
      const wired = withUnwiredMasks(wiring.subEvents(this.activity, box, code), catalog.withCode(box.unit, code));
      const implied = this.filler?.fill(box, code, wired) ?? wired;
      const here = (this.given.get(key) ?? []).filter((entry) => (entry.box ?? box.index) === box.index);
      // An entry for this box alone replaces the same event's entry for all boxes.
      const entries = here.filter(
        (entry) => entry.box !== undefined || !here.some((other) => other.box !== undefined && sameEvent(entry, other)),
      );
      if (entries.length === 0) return implied;
      const rates = entries.map((entry) => {
        const subEvents = selectedFrom(implied, entry);
        if (subEvents.length === 0)
          throw new InputError(`${quote(entry.name)} selects nothing that this machine counts`);
        return { name: entry.name, flow: entry.flow, subEvents };
      });
      const { clock } = box.unit;
      const flows = new RateAllocator(clocks[clock], spec.timebase.ticksPerCycle[clock]).allocate(rates);
      return implied.map((each) => ({ ...each, flow: () => flows.get(each) ?? each.flow() }));
    });
  }

  /** Allocates the rates now, in each box where the outcome could differ, so that errors come at load time. */
  private refuseContradictions(entries: readonly GivenEvent[]): void {
    const last = present(entries.at(-1));
    at(last.place, () => {
      const period = entries.reduce(
        (cycles, { patternLength }) => Math.min(jointPeriod(cycles, patternLength), 2 ** 40),
        1,
      );
      if (period > limits.patternCycles) {
        const names = entries.filter(({ patternLength }) => patternLength > 1).map(({ name }) => quote(name));
        throw new InputError(
          `the patterns of ${names.join(', ')} share an event code, and their joint period is above the limit of 65,536 cycles`,
        );
      }
      const named = unique(entries.map((entry) => entry.box));
      const kinds = groupBy(this.context.spec.boxes(last.unit), (box) =>
        named.includes(box.index)
          ? box.name
          : box.cpus.map(({ core, thread }) => `${core - box.home.core}.${thread - box.home.thread}`).join(),
      );
      for (const [box] of kinds.values()) this.subEventsOf(present(box), codeOf(last));
    });
  }
}

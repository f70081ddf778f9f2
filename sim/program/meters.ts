import { cached } from '../../base/collections';
import { hex } from '../../base/numbers';
import type { Timer } from '../../base/timer-queue';
import type { Catalog } from '../../events/catalog';
import { describeControl } from '../../events/describe-control';
import { type Cpu, domainOf } from '../../pmu/topology';
import { type Box, isCoreUnit, isProgrammable } from '../../pmu/unit';
import type { Feed, OverflowAlarm } from '../hardware/counter';
import { type Fidelity, Flow } from '../signals/flow';
import type { Readout } from '../signals/meter';
import { Meters } from '../signals/meters';
import type { CountingMode } from '../signals/phase-count';
import type { EventSelection } from '../signals/sub-event';
import type { Wiring } from '../signals/wiring';
import { Phase } from '../workload/phase';
import { ProgramActivity } from './activity';
import { type Ring, rings } from './cpu-history';
import type { ProgramHistory } from './history';
import { countedFlow } from './per-cycle';

export interface ProgramMeter extends Readout {
  readonly flow: Flow;
}

/** A counter that waits for its overflow, with what it counts. */
export interface WatchedCounter extends OverflowAlarm {
  readonly flow: Flow;
}

/** One of the two is present. */
export interface Feeding {
  readonly fidelity?: Fidelity;
  /** Why nothing feeds the event. */
  readonly reason?: string;
}

/** The key of the counters that any CPU can feed. Those of a core have the core's number. */
const UNCORE = -1;

/** The meters of one machine under a program. The wiring runs once for each selection, and not for each stretch. */
export class ProgramMeters extends Meters<ProgramMeter> {
  override readonly hasCaches = true;
  /** The events that counters have been enabled for, and that nothing feeds. */
  readonly unfed = new Set<string>();
  private readonly byRing: readonly Phase[];
  private readonly bothRings: Phase;
  private readonly watched = new Map<number, Set<WatchedCounter>>();

  constructor(
    readonly history: ProgramHistory,
    private readonly catalog: Catalog,
    wiring: Wiring,
  ) {
    super(wiring);
    const phaseOf = (some: readonly Ring[]): Phase => {
      const activity = new ProgramActivity(history, some);
      return new Phase({ spec: history.spec, catalog, wiring, clocks: activity.clocks }, activity, []);
    };
    this.byRing = rings.map((ring) => phaseOf([ring]));
    this.bothRings = phaseOf(rings);
  }

  isRunning(cpu: Cpu, tick: bigint): boolean {
    return this.history.of(cpu).isRunning(tick);
  }

  /** An event is fed if it is in any of its boxes. */
  feedingOf(boxes: readonly Box[], selection: EventSelection): Feeding {
    const fidelityOf = (control: bigint): Fidelity | undefined => {
      // All threads are alike.
      for (const box of selection.unit.scope === 'thread' ? boxes.slice(0, 1) : boxes) {
        const { fidelity } = this.of(box, { ...selection, control }, Infinity).flow;
        if (fidelity) return fidelity;
      }
      return undefined;
    };
    const fidelity = fidelityOf(selection.control);
    if (fidelity) return { fidelity };
    const { cmask, inv, edge } = selection.unit.control.fields;
    const plain = [cmask, inv, edge].reduce((control, field) => field?.write(control, 0) ?? control, selection.control);
    return {
      reason: fidelityOf(plain)
        ? "a program's execution does not say in which cycles this event happens, which a threshold or an edge needs"
        : "a program's execution does not feed this event; only a workload file can",
    };
  }

  /** The counters that wait for an overflow, and that a CPU's execution may bring nearer to it. */
  watchedBy(cpu: Cpu): WatchedCounter[] {
    return [...(this.watched.get(domainOf(cpu, 'core')) ?? []), ...(this.watched.get(UNCORE) ?? [])];
  }

  protected create(box: Box, selection: EventSelection, mode: CountingMode): ProgramMeter {
    const { history } = this;
    const phases = selection.unit.control.fields.usr ? this.byRing : [this.bothRings];
    const selected = phases.flatMap((phase) => phase.select(box, selection) ?? []);
    const flow =
      selected.length > 0 ? Flow.sum(selected.map((each) => countedFlow(history, each, mode))) : history.zero;
    // A count that is partly assumed would look like a measurement, so an event that is not fed does not count at all.
    return flow.fidelity ? { flow, ...history.readoutOf(flow) } : { flow, at: () => 0n };
  }

  protected override createFeed(box: Box, selection: EventSelection, limit: number): Feed {
    const { unit, control } = selection;
    const { flow } = this.of(box, selection, limit);
    // A free-running counter is not enabled by anyone.
    if (!flow.fidelity && isProgrammable(unit))
      this.unfed.add(describeControl(this.catalog, unit, control) ?? `${unit.name}/config=${hex(control)}/`);
    const key = isCoreUnit(unit) ? domainOf(box.home, 'core') : UNCORE;
    const watch = (alarm: OverflowAlarm): Timer => {
      const [all, counter] = [cached(this.watched, key, () => new Set<WatchedCounter>()), { flow, ...alarm }];
      all.add(counter);
      return { cancel: () => void all.delete(counter) };
    };
    return { ...super.createFeed(box, selection, limit), watch };
  }
}

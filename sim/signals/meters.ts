import { cached, present } from '../../base/collections';
import type { Timebase } from '../../machines/timebase';
import type { Cpu } from '../../pmu/topology';
import type { Box } from '../../pmu/unit';
import type { Workload } from '../workload/workload';
import { Flow } from './flow';
import { Meter } from './meter';
import { type CountingMode, type PhaseCount, phaseCountOf } from './phase-count';
import type { EventSelection } from './sub-event';
import type { Wiring } from './wiring';

function modeOf({ unit, control }: EventSelection, limit: number): CountingMode {
  const { cmask, inv, edge } = unit.control.fields;
  return {
    threshold: cmask?.read(control) ?? 0,
    invert: inv?.isSet(control) ?? false,
    edge: edge?.isSet(control) ?? false,
    limit,
  };
}

interface KnownFeed {
  readonly filter: bigint;
  readonly limit: number;
  readonly feed: { readonly meter: Meter; readonly truth: Meter };
}

/** Creates and caches one workload's meters. Nothing here depends on the current time, so machines can share it. */
export class Meters {
  private readonly meters = new Map<string, Meter>();
  private readonly feeds = new WeakMap<Box, Map<bigint, KnownFeed[]>>();
  private readonly phaseCounts = new Map<string, PhaseCount>();

  constructor(
    private readonly workload: Workload,
    private readonly wiring: Wiring,
    private readonly timebase: Timebase,
  ) {}

  /** Whether a CPU is running, and not halted, in the cycle that ends at a tick. */
  isRunning(cpu: Cpu, tick: bigint): boolean {
    const { timeline, phases } = this.workload;
    const during = tick > 0n ? tick - 1n : 0n;
    const segment = timeline.segmentAt(timeline.round ? during % timeline.round.ticks : during);
    return present(phases[segment % timeline.phases]).activity.isRunning(cpu);
  }

  /** Two meters for a box's counter: `meter` is clipped at `limit`, and `truth` is not. Equal calls get one object. */
  feed(box: Box, control: bigint, filter: bigint, limit: number): KnownFeed['feed'] {
    const byControl = cached(this.feeds, box, () => new Map<bigint, KnownFeed[]>());
    const known = cached(byControl, control, (): KnownFeed[] => []);
    for (const each of known) if (each.filter === filter && each.limit === limit) return each.feed;
    const selection = { unit: box.unit, control, filter };
    const feed = { meter: this.of(box, selection, limit), truth: this.of(box, selection, Infinity) };
    known.push({ filter, limit, feed });
    return feed;
  }

  /** @param limit the most that the counter adds in a cycle; `Infinity` gives the true count */
  of(box: Box, asked: EventSelection, limit: number): Meter {
    return cached(this.meters, `${box.name}/${asked.control}/${asked.filter}/${limit}`, () => {
      const selection = this.wiring.canonical(asked);
      const ticksPerCycle = this.timebase.ticksPerCycle[selection.unit.clock];
      const mode = modeOf(selection, limit);
      return new Meter(this.workload.timeline, ticksPerCycle, (phase) => {
        const flow = present(this.workload.phases[phase]).select({ ...box, unit: selection.unit }, selection);
        if (!flow) return Flow.none;
        const key = `${flow.signature}/${ticksPerCycle}/${Object.values(mode).join()}`;
        return cached(this.phaseCounts, key, () => phaseCountOf(flow, mode, ticksPerCycle));
      });
    });
  }
}

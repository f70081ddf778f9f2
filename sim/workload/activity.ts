import { cached, lazy } from '../../pmu/base/collections';
import { refuseAbsentCpus } from '../../pmu/base/cpu-list';
import { at, InputError } from '../../pmu/base/input-error';
import { Ratio } from '../../pmu/base/ratio';
import { type Cpu, domainOf } from '../../pmu/topology';
import type { ClockName } from '../../pmu/unit';
import type { Platform } from '../platform';
import { Flow } from '../signals/flow';
import { Accesses, type Supplier } from './accesses';
import { Execution } from './execution';
import type { ActivitySettings } from './schema';
import { percent } from './shares';
import { scheduleSlots, type SlotShares, slotShares, type SlotUse } from './slots';
import { LINE_BYTES, Traffic } from './traffic';

export type Clocks = Readonly<Record<ClockName, Flow>>;

const DEFAULT_LATENCY_NS = Ratio.of(100);
const CACHE_LATENCY_NS = { l2: Ratio.of(4), l3: Ratio.of(12) };

/** What a phase's high-level keys mean on one machine, in terms of no particular part's events. */
export class Activity {
  readonly ring: 'user' | 'kernel';
  readonly execution: Execution;
  readonly traffic: Traffic;
  private readonly running: ReadonlySet<Cpu>;
  private readonly shares: SlotShares | undefined;
  private readonly accessesByCpu = new Map<Cpu, Accesses>();
  private readonly schedules = new Map<boolean, Record<SlotUse, Flow>>();

  constructor(
    readonly settings: ActivitySettings,
    private readonly platform: Platform,
    readonly clocks: Clocks,
    placeOf: (key: keyof ActivitySettings) => string,
  ) {
    const { cpus = 'all', topdown, mpki } = settings;
    const check = <T>(key: keyof ActivitySettings, action: () => T): T => at(() => placeOf(key), action);
    if (cpus !== 'all')
      check('cpus', () =>
        refuseAbsentCpus(
          cpus,
          platform.cpus.map(({ id }) => id),
        ),
      );
    const listed = cpus === 'all' ? undefined : new Set(cpus);
    this.running = new Set(platform.online.filter(({ id }) => listed?.has(id) ?? true));
    this.ring = settings.ring ?? 'user';

    check('mpki', () => {
      if (mpki?.l1d && mpki.l2?.exceeds(mpki.l1d))
        throw new InputError('l2 cannot exceed l1d: every L2 data miss missed the L1 first');
    });
    check('topdown', () => {
      if (topdown?.restarts && !Ratio.one.exceeds(topdown.restarts))
        throw new InputError('restarts must be below 100%');
    });
    const { slotsPerCycle } = platform.part;
    const width = slotsPerCycle === undefined ? undefined : Ratio.of(slotsPerCycle);
    this.shares = width && check('topdown', () => slotShares(topdown, settings.ipc, width));
    const impliedIpc =
      width && this.shares && (topdown?.retiring ?? topdown?.backend_bound) && this.shares.retiring.times(width);
    this.execution = new Execution(settings, clocks.core, settings.ipc ?? impliedIpc ?? Ratio.one);

    const { ticksPerSecond, ticksPerCycle } = platform.timebase;
    const linesAt = (bandwidth: Ratio): Flow =>
      clocks.core.times(bandwidth.times(Ratio.of(ticksPerCycle.core, ticksPerSecond * BigInt(LINE_BYTES))));
    this.traffic = check('io', () => new Traffic(settings, platform.online, [...this.running], linesAt));
  }

  isRunning(cpu: Cpu): boolean {
    return this.running.has(cpu);
  }

  private readonly threadsRunningInCore = lazy(() => {
    const counts = new Map<number, number>();
    for (const cpu of this.running) counts.set(domainOf(cpu, 'core'), (counts.get(domainOf(cpu, 'core')) ?? 0) + 1);
    return counts;
  });

  hasRunningSibling(cpu: Cpu): boolean {
    return (this.threadsRunningInCore().get(domainOf(cpu, 'core')) ?? 0) > Number(this.isRunning(cpu));
  }

  accesses(cpu: Cpu): Accesses {
    return cached(this.accessesByCpu, cpu, () => new Accesses(this.settings, this.execution, this.traffic, cpu));
  }

  /** A thread's dispatch slots, by use. */
  slots(cpu: Cpu): Record<SlotUse, Flow> {
    const contended = this.hasRunningSibling(cpu);
    return cached(this.schedules, contended, () => {
      const { shares, platform, settings } = this;
      if (!shares || platform.part.slotsPerCycle === undefined)
        throw new Error(`${platform.part.name} has no top-down slots`);
      const own = contended ? shares : { ...shares, sibling: Ratio.zero, backend: shares.backend.plus(shares.sibling) };
      const schedule = scheduleSlots(
        own,
        settings.topdown?.frontend_latency ?? Ratio.zero,
        platform.part.slotsPerCycle,
      );
      const flow = (use: SlotUse): Flow =>
        Flow.repeating({ values: schedule[use], ticksPerCycle: platform.timebase.ticksPerCycle.core, given: false });
      return {
        frontend: flow('frontend'),
        retiring: flow('retiring'),
        wasted: flow('wasted'),
        sibling: flow('sibling'),
        backend: flow('backend'),
      };
    });
  }

  latencyNs(supplier: Supplier): Ratio {
    if (supplier === 'l2' || supplier === 'l3') return CACHE_LATENCY_NS[supplier];
    const near = this.settings.memory?.latency ?? DEFAULT_LATENCY_NS;
    return supplier.startsWith('near') ? near : (this.settings.numa?.latency ?? near.times(percent(160)));
  }

  /** Little's law: requests in flight, summed over the cycles of a clock. */
  occupancy(requests: Flow, supplier: Supplier, clock: ClockName): Flow {
    const { ticksPerNs, ticksPerCycle } = this.platform.timebase;
    return requests.times(this.latencyNs(supplier).times(Ratio.of(ticksPerNs, ticksPerCycle[clock])));
  }
}

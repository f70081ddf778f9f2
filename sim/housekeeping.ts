import { present, unique } from '../base/collections';
import { Ratio } from '../base/ratio';
import { type Gauge, type Housekeeping, housekeepingSites, type LineKind } from '../pmu/housekeeping';
import type { Site } from '../pmu/register-def';
import type { Box, UnitCount } from '../pmu/unit';
import { freeRunningUnit } from '../pmu/x86';
import type { DeviceContext, DeviceKind } from './hardware/device';
import { FreeRunning } from './hardware/free-running';
import { megahertz, type Platform } from '../machines/machine-spec';
import { Flow } from './signals/flow';
import { leaf } from './signals/leaves';
import type { Wiring } from './signals/signal';
import type { Timebase } from '../machines/timebase';
import type { Activity } from './workload/activity';

const MEMORY_IDLE_WATTS = 4;
const JOULES_FOR_A_LINE = Ratio.of(10, 1_000_000_000);

export const coresAwake = (activity: Activity, { cpus }: Box): number =>
  unique(cpus.filter((cpu) => activity.isRunning(cpu)).map(({ core }) => core)).length;

/** The cycles in which every thread of the box's core or socket is halted. */
export const cyclesAsleep = (activity: Activity, box: Box): Flow =>
  coresAwake(activity, box) > 0 ? Flow.none : activity.clocks[box.unit.clock];

/** What the memory of the box's socket serves. */
export const linesServed = ({ traffic }: Activity, { home: { socket } }: Box, kinds: readonly LineKind[]): Flow =>
  Flow.sum(kinds.flatMap((kind) => [traffic.staying(socket, kind), traffic.arrivingAt(socket, kind)]));

function flowOf(gauge: Gauge, { watts }: Housekeeping, timebase: Timebase, activity: Activity, box: Box): Flow {
  if (gauge.counts === 'lines') return linesServed(activity, box, gauge.kinds);
  if (!('unitsPerJoule' in gauge)) return gauge.counts === 'sleep' ? cyclesAsleep(activity, box) : Flow.none;
  const perJoule = Ratio.of(gauge.unitsPerJoule);
  const drawing = (power: number): Flow =>
    activity.clocks.tsc.times(perJoule.times(Ratio.of(power, megahertz(timebase, 'tsc') * 1e6)));
  if (gauge.counts === 'memory-energy') {
    const lines = linesServed(activity, box, ['read', 'write', 'ioRead', 'ioWrite']);
    return drawing(MEMORY_IDLE_WATTS).plus(lines.times(perJoule.times(JOULES_FOR_A_LINE)));
  }
  return drawing(watts.core * coresAwake(activity, box) + (gauge.counts === 'package-energy' ? watts.socket : 0));
}

/** One domain's gauges and settings. It keeps how a setting differs from its first value, which depends on the machine. */
class HousekeepingDevice extends FreeRunning {
  constructor(
    context: DeviceContext,
    wires: readonly (readonly [site: Site, config: bigint])[],
    private readonly firstValues: ReadonlyMap<Site, bigint>,
  ) {
    super(context, wires);
  }

  override read(site: Site): bigint {
    const value = super.read(site);
    return this.counterAt(site) ? value & site.layout.declaredMask : value;
  }

  override get(site: Site): bigint {
    return super.get(site) ^ (this.firstValues.get(site) ?? 0n);
  }

  protected override set(site: Site, value: bigint): void {
    super.set(site, value ^ (this.firstValues.get(site) ?? 0n));
  }
}

/**
 * A platform with its part's housekeeping registers behind it. They belong to no PMU, so no event names them.
 * @param firstValues of the settings that describe this machine
 */
export function withHousekeeping(
  platform: Platform,
  housekeeping: Housekeeping,
  firstValues: ReadonlyMap<Site, bigint>,
): Platform {
  const { gauges } = housekeeping;
  const sites = housekeepingSites(housekeeping);
  const kinds = unique(sites.map(({ scope }) => scope)).map((scope): DeviceKind => {
    const name = `housekeeping_${scope}`;
    // A gauge's event code is its place in the list.
    const wires = gauges.flatMap(({ site }, code) => (site.scope === scope ? [[site, BigInt(code)] as const] : []));
    return {
      name,
      unit: { ...freeRunningUnit([]), name, scope, clock: 'tsc' },
      create: (context) => new HousekeepingDevice(context, wires, firstValues),
    };
  });
  const bySite = new Map(sites.map((site) => [site, kinds.find(({ unit }) => unit.scope === site.scope)]));
  const isOwn = ({ unit }: { readonly unit: unknown }): boolean => kinds.some((kind) => kind.unit === unit);
  const { wiring, timebase } = platform;
  const ownWiring: Wiring = {
    canonical: (selection) => (isOwn(selection) ? selection : wiring.canonical(selection)),
    signals: (activity, box, code) =>
      isOwn(box)
        ? [leaf(flowOf(present(gauges[code]), housekeeping, timebase, activity, box))]
        : wiring.signals(activity, box, code),
    select: (activity, box, selection, plain) =>
      wiring.select && !isOwn(box) ? wiring.select(activity, box, selection, plain) : plain(box),
  };
  return {
    ...platform,
    units: [...platform.units, ...kinds.map(({ unit }): UnitCount => ({ unit, boxes: 1, counters: 0 }))],
    wiring: ownWiring,
    deviceKind: (site) => bySite.get(site) ?? platform.deviceKind(site),
  };
}

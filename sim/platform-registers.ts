import { present, unique } from '../base/collections';
import { Ratio } from '../base/ratio';
import type { MachineSpec } from '../machines/machine-spec';
import { type PlatformCounter, platformRegisterDefs, type LineKind } from '../pmu/platform-registers';
import type { RegisterDef } from '../pmu/register-def';
import type { Box } from '../pmu/unit';
import { freeRunningUnit } from '../pmu/x86';
import type { Feed } from './hardware/counter';
import type { DeviceContext, DeviceKind } from './hardware/device';
import { FreeRunning } from './hardware/free-running';
import { Flow } from './signals/flow';
import { subEvent } from './signals/sub-event';
import { type Wiring, wiringByUnit } from './signals/wiring';
import type { Activity } from './signals/activity';

const MEMORY_IDLE_WATTS = 4;
/** A meter rounds down in each phase, and a short phase uses less than a RAPL unit. So energy is metered in finer ones. */
const ENERGY_FRACTION_BITS = 20n;
const JOULES_FOR_A_LINE = Ratio.of(10, 1_000_000_000);

/** The cache lines of these kinds that the memory of the box's socket reads or writes. */
export const linesServed = ({ traffic }: Activity, { home: { socket } }: Box, kinds: readonly LineKind[]): Flow =>
  Flow.sum(kinds.flatMap((kind) => [traffic.staying(socket, kind), traffic.arrivingAt(socket, kind)]));

function flowOf(
  counter: PlatformCounter,
  { platformRegisters: { watts }, timebase }: MachineSpec,
  activity: Activity,
  box: Box,
): Flow {
  if (counter.counts === 'lines') return linesServed(activity, box, counter.kinds);
  if (counter.counts === 'cycles')
    return activity.isRunning(box.home) ? activity.execution(box.home).cycles : Flow.none;
  if (!('unitsPerJoule' in counter)) return counter.counts === 'sleep' ? activity.cyclesAsleep(box) : Flow.none;
  const perJoule = Ratio.of(BigInt(counter.unitsPerJoule) << ENERGY_FRACTION_BITS);
  const perCycle = (power: number): Ratio => perJoule.mul(Ratio.of(power, timebase.megahertz('tsc') * 1e6));
  if (counter.counts === 'memory-energy') {
    const lines = linesServed(activity, box, ['read', 'write', 'ioRead', 'ioWrite']);
    return activity.clocks.tsc
      .modelled(perCycle(MEMORY_IDLE_WATTS))
      .plus(lines.modelled(perJoule.mul(JOULES_FOR_A_LINE)));
  }
  return activity.perAwakeCore(
    box,
    perCycle(watts.core),
    perCycle(counter.counts === 'package-energy' ? watts.socket : 0),
  );
}

/**
 * The platform registers of one thread, core or socket. `Device` leaves a register out of a snapshot if it holds its
 * declared reset value. Some reset values depend on the machine, so this class stores them XORed with those.
 */
class PlatformDevice extends FreeRunning {
  constructor(
    context: DeviceContext,
    events: readonly (readonly [def: RegisterDef, config: bigint])[],
    private readonly spec: MachineSpec,
  ) {
    super(context, events);
  }

  protected override feed(index: number): Feed | undefined {
    const feed = super.feed(index);
    const [, code] = present(this.events[index]);
    if (!feed || !('unitsPerJoule' in present(this.spec.platformRegisters.counters[Number(code)]))) return feed;
    const inUnits = { at: (tick: bigint): bigint => feed.truth.at(tick) >> ENERGY_FRACTION_BITS };
    return { ...feed, meter: inUnits, truth: inUnits };
  }

  override read(def: RegisterDef): bigint {
    const value = super.read(def);
    return this.counterAt(def) ? value & def.layout.declaredMask : value;
  }

  override get(def: RegisterDef): bigint {
    return super.get(def) ^ (this.spec.resetValues.get(def) ?? 0n);
  }

  protected override set(def: RegisterDef, value: bigint): void {
    super.set(def, value ^ (this.spec.resetValues.get(def) ?? 0n));
  }
}

/** What a vendor's code adds to a `MachineSpec` to make it run. */
export interface VendorModel {
  readonly wiring: Wiring;
  readonly deviceKind: (register: RegisterDef) => DeviceKind;
}

/** Adds the devices and the wiring of the platform registers. They belong to no PMU, so no event names them. */
export function withPlatformRegisters(spec: MachineSpec, { wiring, deviceKind }: VendorModel): VendorModel {
  const { platformRegisters } = spec;
  const { counters } = platformRegisters;
  const registers = platformRegisterDefs(platformRegisters);
  const kinds = unique(registers.map(({ scope }) => scope)).map((scope): DeviceKind => {
    const name = `housekeeping_${scope}`;
    // A counting register's event code is its index in `counters`.
    const events = counters.flatMap(({ def }, code) => (def.scope === scope ? [[def, BigInt(code)] as const] : []));
    return {
      name,
      unit: { ...freeRunningUnit([]), name, scope, clock: 'tsc' },
      create: (context) => new PlatformDevice(context, events, spec),
    };
  });
  const byDef = new Map(registers.map((def) => [def, kinds.find(({ unit }) => unit.scope === def.scope)]));
  const ownWiring: Wiring = {
    canonical: (selection) => selection,
    subEvents: (activity, box, code) => [subEvent(flowOf(present(counters[code]), spec, activity, box))],
  };
  return {
    wiring: wiringByUnit((unit) => (kinds.some((kind) => kind.unit === unit) ? ownWiring : wiring)),
    deviceKind: (def) => byDef.get(def) ?? deviceKind(def),
  };
}

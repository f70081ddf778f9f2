import { present, unique } from '../base/collections';
import { Ratio } from '../base/ratio';
import type { MachineSpec } from '../machines/machine-spec';
import { type Gauge, housekeepingRegisters, type LineKind } from '../pmu/housekeeping';
import type { RegisterDef } from '../pmu/register-def';
import type { Box } from '../pmu/unit';
import { freeRunningUnit } from '../pmu/x86';
import type { DeviceContext, DeviceKind } from './hardware/device';
import { FreeRunning } from './hardware/free-running';
import { Flow } from './signals/flow';
import { subEvent } from './signals/sub-event';
import { type Wiring, wiringByUnit } from './signals/wiring';
import type { Activity } from './workload/activity';

const MEMORY_IDLE_WATTS = 4;
const JOULES_FOR_A_LINE = Ratio.of(10, 1_000_000_000);

export const coresAwake = (activity: Activity, { cpus }: Box): number =>
  unique(cpus.filter((cpu) => activity.isRunning(cpu)).map(({ core }) => core)).length;

/** The cycles in which every thread of the box's core or socket is halted. */
export const cyclesAsleep = (activity: Activity, box: Box): Flow =>
  coresAwake(activity, box) > 0 ? Flow.none : activity.clocks[box.unit.clock];

/** The cache lines of these kinds that the memory of the box's socket reads or writes. */
export const linesServed = ({ traffic }: Activity, { home: { socket } }: Box, kinds: readonly LineKind[]): Flow =>
  Flow.sum(kinds.flatMap((kind) => [traffic.staying(socket, kind), traffic.arrivingAt(socket, kind)]));

function flowOf(gauge: Gauge, { housekeeping: { watts }, timebase }: MachineSpec, activity: Activity, box: Box): Flow {
  if (gauge.counts === 'lines') return linesServed(activity, box, gauge.kinds);
  if (!('unitsPerJoule' in gauge)) return gauge.counts === 'sleep' ? cyclesAsleep(activity, box) : Flow.none;
  const perJoule = Ratio.of(gauge.unitsPerJoule);
  const drawing = (power: number): Flow =>
    activity.clocks.tsc.times(perJoule.mul(Ratio.of(power, timebase.megahertz('tsc') * 1e6)));
  if (gauge.counts === 'memory-energy') {
    const lines = linesServed(activity, box, ['read', 'write', 'ioRead', 'ioWrite']);
    return drawing(MEMORY_IDLE_WATTS).plus(lines.times(perJoule.mul(JOULES_FOR_A_LINE)));
  }
  return drawing(watts.core * coresAwake(activity, box) + (gauge.counts === 'package-energy' ? watts.socket : 0));
}

/**
 * The housekeeping registers of one core or socket. `Device` leaves a register out of a snapshot if it holds its
 * declared reset value. Some reset values depend on the machine, so this class stores them XORed with those.
 */
class HousekeepingDevice extends FreeRunning {
  constructor(
    context: DeviceContext,
    wires: readonly (readonly [def: RegisterDef, config: bigint])[],
    private readonly resetValues: ReadonlyMap<RegisterDef, bigint>,
  ) {
    super(context, wires);
  }

  override read(def: RegisterDef): bigint {
    const value = super.read(def);
    return this.counterAt(def) ? value & def.layout.declaredMask : value;
  }

  override get(def: RegisterDef): bigint {
    return super.get(def) ^ (this.resetValues.get(def) ?? 0n);
  }

  protected override set(def: RegisterDef, value: bigint): void {
    super.set(def, value ^ (this.resetValues.get(def) ?? 0n));
  }
}

/** What a vendor's code adds to a `MachineSpec` to make it run. */
export interface VendorModel {
  readonly wiring: Wiring;
  readonly deviceKind: (register: RegisterDef) => DeviceKind;
}

/** Adds the devices and the wiring of the housekeeping registers. They belong to no PMU, so no event names them. */
export function withHousekeeping(spec: MachineSpec, { wiring, deviceKind }: VendorModel): VendorModel {
  const { housekeeping, resetValues } = spec;
  const { gauges } = housekeeping;
  const registers = housekeepingRegisters(housekeeping);
  const kinds = unique(registers.map(({ scope }) => scope)).map((scope): DeviceKind => {
    const name = `housekeeping_${scope}`;
    // A counting register's event code is its index in `gauges`.
    const wires = gauges.flatMap(({ def }, code) => (def.scope === scope ? [[def, BigInt(code)] as const] : []));
    return {
      name,
      unit: { ...freeRunningUnit([]), name, scope, clock: 'tsc' },
      create: (context) => new HousekeepingDevice(context, wires, resetValues),
    };
  });
  const byDef = new Map(registers.map((def) => [def, kinds.find(({ unit }) => unit.scope === def.scope)]));
  const ownWiring: Wiring = {
    canonical: (selection) => selection,
    subEvents: (activity, box, code) => [subEvent(flowOf(present(gauges[code]), spec, activity, box))],
  };
  return {
    wiring: wiringByUnit((unit) => (kinds.some((kind) => kind.unit === unit) ? ownWiring : wiring)),
    deviceKind: (def) => byDef.get(def) ?? deviceKind(def),
  };
}

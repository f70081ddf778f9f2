import { present } from '../../base/collections';
import type { MachineSpec } from '../../machines/machine-spec';
import { coreUnit, msrUnit } from '../../pmu/amd/core';
import { uncoreCounters } from '../../pmu/amd/uncore';
import type { RegisterDef } from '../../pmu/register-def';
import type { UnitCount } from '../../pmu/unit';
import { apicCounterEntry } from '../../pmu/x86';
import { apicKind } from '../hardware/apic';
import type { DeviceKind } from '../hardware/device';
import { ClockCounters } from './clock-counters';
import { CorePmu } from './core-pmu';
import { UncorePmu } from './uncore-pmu';

const apic = apicKind(coreUnit, false);
const corePmu: DeviceKind = { name: coreUnit.name, unit: coreUnit, create: (context) => new CorePmu(context) };
const clockCounters: DeviceKind = {
  name: msrUnit.name,
  unit: msrUnit,
  create: (context) => new ClockCounters(context),
};

const uncoreKind = ({ unit, counters }: UnitCount): DeviceKind => ({
  name: unit.name,
  unit,
  create: (context) => new UncorePmu(context, uncoreCounters(unit, context.box.rank, counters)),
});

/** Returns a function that gives the kind of device behind each register of an AMD machine. */
export function amdDevices({ units }: MachineSpec): (register: RegisterDef) => DeviceKind {
  const kinds = new Map(units.map((count) => [count.unit, count.unit === coreUnit ? corePmu : uncoreKind(count)]));
  return (register) =>
    register === apicCounterEntry ? apic : register.box ? present(kinds.get(register.box.unit)) : clockCounters;
}

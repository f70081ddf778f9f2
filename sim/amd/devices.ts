import { present } from '../../base/collections';
import type { MachineSpec } from '../../machines/machine-spec';
import { msrUnit } from '../../pmu/amd/core';
import type { RegisterDef } from '../../pmu/register-def';
import type { UnitType } from '../../pmu/unit';
import { apicCounterEntry } from '../../pmu/x86';
import { apicKind } from '../hardware/apic';
import type { DeviceKind } from '../hardware/device';
import { ClockCounters } from './clock-counters';
import { AmdCorePmu } from './core-pmu';
import { AmdUncorePmu } from './uncore-pmu';

/** Returns a function that gives the kind of device behind each register of an AMD machine. */
export function amdDevices({ part }: MachineSpec): (register: RegisterDef) => DeviceKind {
  const apic = apicKind(part);
  const kindOf = (unit: UnitType): DeviceKind => {
    const Pmu = unit === part.core ? AmdCorePmu : unit === msrUnit ? ClockCounters : AmdUncorePmu;
    return { name: unit.name, unit, create: (context) => new Pmu(context) };
  };
  const kinds = new Map(part.units.map((unit) => [unit, kindOf(unit)]));
  return (register) => (register === apicCounterEntry ? apic : present(kinds.get(register.box?.unit ?? msrUnit)));
}

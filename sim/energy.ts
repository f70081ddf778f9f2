import { sumOf } from '../base/collections';
import { InputError } from '../base/input/input-error';
import type { MachineSpec } from '../machines/machine-spec';
import { ENERGY_UNITS_PER_JOULE, energyCounters, energyDomainOf } from '../pmu/platform-registers';
import { type Cpu, domainOf, type Scope } from '../pmu/topology';
import type { Hardware } from './hardware/hardware';

/** The first CPU of each socket, or on AMD of each core, that has one of the wanted CPUs. */
function homesOf({ online }: MachineSpec, scope: Scope, wanted?: readonly number[]): Cpu[] {
  const domains = new Set(online.filter(({ id }) => wanted?.includes(id) ?? true).map((cpu) => domainOf(cpu, scope)));
  return online.filter((cpu) => domains.delete(domainOf(cpu, scope)));
}

/** The energy since time 0, in perf's unit. It is what the RAPL counters would hold if they never wrapped. */
export function trueEnergy(hardware: Hardware, event: string, cpus?: readonly number[]): bigint {
  const { spec } = hardware;
  const counter = energyCounters(spec.platformRegisters).find(({ counts }) => counts === energyDomainOf(event));
  if (!counter) throw new InputError(`${event} has no true count: ${spec.part.name} does not measure that energy`);
  const { def, unitsPerJoule } = counter;
  const units = homesOf(spec, def.scope, cpus).map((home) => {
    const device = hardware.deviceAt(home, def);
    device.read(def);
    return device.counterAt(def)?.save().trueCount ?? 0n;
  });
  return (sumOf(units) * BigInt(ENERGY_UNITS_PER_JOULE)) / BigInt(unitsPerJoule);
}

import { cached, groupBy, lazy, present } from '../../pmu/base/collections';
import { bitsToNumber } from '../../pmu/base/numbers';
import type { Bus } from '../../pmu/bus';
import { readCpuidField as fieldOf } from '../../pmu/cpuid';
import { coreRegisters, fullWidthWrites } from '../../pmu/intel/core-registers';
import { cacheLeaf, featureLeaf, perfmonLeaf, powerLeaf, topologyLeaf } from '../../pmu/intel/cpuid';
import { asIntel, type IntelPart } from '../../pmu/intel/design';
import type { Uncore } from '../../pmu/intel/uncore';
import type { Part } from '../../pmu/part';
import { type Cpu, domainOf } from '../../pmu/topology';
import { boxesOf, type UnitType } from '../../pmu/unit';
import { aperf, freeRunningCodes as codes, mperf, tsc } from '../../pmu/x86';
import type { BoxDriver, Discovery } from '../box-driver';
import { DriverError } from '../driver-error';
import { FreeRunningBox } from '../free-running-box';
import { locateCpus } from '../locate-cpus';
import { placeOf } from '../steps';
import { mapClientUncore } from './client-map';
import { type CoreAbilities, IntelCoreBox } from './core-box';
import { mapServerUncore } from './server-map';
import { UncoreBox } from './uncore-box';
import type { UncoreMap } from './uncore-map';

const L2_SUBLEAF = 2;
const mappers: Record<Uncore['kind'], (bus: Bus, cpus: readonly Cpu[]) => UncoreMap> = {
  client: mapClientUncore,
  server: mapServerUncore,
};

const mostCoresOf = (bus: Bus, cpu: number): number =>
  fieldOf(cacheLeaf.eax.coresLessOne, bus.cpuid(cpu, cacheLeaf.number).eax) + 1;

/** Parts before leaf 0xB give only how many IDs a socket and its cores take up. */
function findCpus(bus: Bus, { design }: IntelPart, first: number): Cpu[] {
  const hasLevels = bus.cpuid(first, 0).eax >= topologyLeaf.number && bus.cpuid(first, topologyLeaf.number).ebx !== 0;
  const levelShift = (subleaf: number): number =>
    fieldOf(topologyLeaf.eax.shift, bus.cpuid(first, topologyLeaf.number, subleaf).eax);
  const socket = hasLevels
    ? levelShift(1)
    : bitsToNumber(fieldOf(featureLeaf.ebx.cpusInSocket, bus.cpuid(first, featureLeaf.number).ebx) || 1);
  const core = hasLevels ? levelShift(0) : Math.max(0, socket - bitsToNumber(mostCoresOf(bus, first)));
  // Only Silvermont's modules, two cores round an L2, have registers of their own.
  const l2Sharers = fieldOf(cacheLeaf.eax.sharersLessOne, bus.cpuid(first, cacheLeaf.number, L2_SUBLEAF).eax) + 1;
  const complex = design.offcore?.scope === 'complex' ? Math.min(socket, bitsToNumber(l2Sharers)) : socket;
  const apicIdOf = (id: number): number =>
    hasLevels
      ? bus.cpuid(id, topologyLeaf.number).edx
      : fieldOf(featureLeaf.ebx.apicId, bus.cpuid(id, featureLeaf.number).ebx);
  return locateCpus(
    bus.onlineCpus().map((id) => [id, apicIdOf(id)] as const),
    { core, complex, socket },
  );
}

/** CPUID has the last word on how many counters there are: firmware and hypervisors both change that. */
function coreAbilities(bus: Bus, part: IntelPart, cpu: number): CoreAbilities {
  const { design } = part;
  if (design.version === 0)
    return { registers: coreRegisters(part, design.counters), fixedCounters: 0, fullWidthWrites: true };
  const { eax, edx } =
    bus.cpuid(cpu, 0).eax >= perfmonLeaf.number ? bus.cpuid(cpu, perfmonLeaf.number) : { eax: 0, edx: 0 };
  const counters = Math.min(fieldOf(perfmonLeaf.eax.counters, eax), design.countersWithoutSmt ?? design.counters);
  if (fieldOf(perfmonLeaf.eax.version, eax) < 2 || counters === 0) {
    throw new DriverError('CPUID shows no performance counters; a virtual machine may be hiding them');
  }
  const width = fieldOf(perfmonLeaf.eax.width, eax);
  if (width !== design.width)
    throw new DriverError(`CPUID gives counters of ${width} bits, and those of ${part.title} have ${design.width}`);
  const registers = coreRegisters(part, counters);
  const hasCapabilities = fieldOf(featureLeaf.ecx.perfCapabilities, bus.cpuid(cpu, featureLeaf.number).ecx) === 1;
  return {
    registers,
    fixedCounters: fieldOf(perfmonLeaf.edx.width, edx) === width ? fieldOf(perfmonLeaf.edx.counters, edx) : 0,
    fullWidthWrites:
      hasCapabilities &&
      registers.fullWidth.length > 0 &&
      fullWidthWrites.isSet(bus.readMsr(cpu, present(registers.capabilities).address)),
  };
}

export function discoverIntel(bus: Bus, given: Part, first: number): Discovery {
  const part = asIntel(given);
  const abilities = coreAbilities(bus, part, first);
  const cpus = findCpus(bus, part, first);
  const uncoreMap = lazy(() => mappers[present(part.uncore).kind](bus, cpus));

  const cores = (): BoxDriver[] => {
    const scope = part.design.offcore?.scope ?? 'thread';
    const sharers = groupBy(cpus, (cpu) => domainOf(cpu, scope));
    return boxesOf(part.core, cpus, () => 1).map(
      (box) => new IntelCoreBox(box, abilities, present(sharers.get(domainOf(box.home, scope)))),
    );
  };
  const clocks = (): BoxDriver[] => {
    const hasAperf =
      part.design.version !== 0 && fieldOf(powerLeaf.ecx.aperfMperf, bus.cpuid(first, powerLeaf.number).ecx) === 1;
    const sites = (
      [
        [codes.tsc, tsc],
        [codes.aperf, aperf],
        [codes.mperf, mperf],
      ] as const
    ).slice(0, hasAperf ? 3 : 1);
    return boxesOf(part.msr, cpus, () => 1).map(
      (box) =>
        new FreeRunningBox(
          box,
          sites.map(([config, site]) => ({ config, place: placeOf(box.home, site) })),
        ),
    );
  };
  const uncoreBoxes = (unit: UnitType): BoxDriver[] => {
    const [uncore, map] = [present(part.uncore), uncoreMap()];
    const { boxes } = present(uncore.units.find((each) => each.unit === unit));
    return boxesOf(unit, cpus, (home) => map.ranks(unit, home)).map((box) => {
      const registers = present(boxes[box.rank]);
      if (!registers.freeRunning)
        return new UncoreBox(box, {
          uncore,
          registers,
          core: abilities.registers,
          pciFunction: map.pciFunction(unit, box.home, box.rank),
        });
      return new FreeRunningBox(
        box,
        registers.freeRunning.map(([site, config]) => ({
          config,
          place:
            site.space === 'mmio'
              ? { space: 'mmio', address: present(map.memoryBase) + BigInt(site.address) }
              : placeOf(box.home, site),
        })),
      );
    });
  };
  const found = new Map<UnitType, BoxDriver[]>();
  return {
    part,
    cpus,
    boxes: (unit) =>
      cached(found, unit, () => (unit === part.core ? cores() : unit === part.msr ? clocks() : uncoreBoxes(unit))),
  };
}

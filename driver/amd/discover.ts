import {
  aperfReadOnly,
  coreCounters,
  coreUnit,
  hardwareConfig,
  irperf,
  mperfReadOnly,
  msrUnit,
} from '../../pmu/amd/core';
import { featureLeaf, perfmonLeaf, sizeLeaf, topologyLeaf } from '../../pmu/amd/cpuid';
import { fabricUnit, L3_COUNTERS, l3Unit, MOST_FABRIC_COUNTERS, uncoreCounters } from '../../pmu/amd/uncore';
import { cached, range } from '../../pmu/base/collections';
import { setBitPositions } from '../../pmu/base/numbers';
import type { Bus } from '../../pmu/bus';
import { FIRST_EXTENDED_LEAF, readCpuidField as fieldOf } from '../../pmu/cpuid';
import type { Part } from '../../pmu/part';
import type { Site } from '../../pmu/site';
import type { Cpu } from '../../pmu/topology';
import { type Box, boxesOf, type UnitType } from '../../pmu/unit';
import { freeRunningCodes as codes, tsc } from '../../pmu/x86';
import type { BoxDriver, Discovery } from '../box-driver';
import { DriverError } from '../driver-error';
import { FreeRunningBox, type FreeRunningCounter } from '../free-running-box';
import { type ApicShifts, locateCpus } from '../locate-cpus';
import { PlainBox } from '../plain-box';
import { placeOf } from '../steps';
import { AmdCoreBox } from './core-box';

function apicShifts(bus: Bus, cpu: number): ApicShifts {
  const { number, eax, ecx, levels } = topologyLeaf;
  const leaves = range(Object.keys(levels).length).map((subleaf) => bus.cpuid(cpu, number, subleaf));
  const shiftOf = (level: keyof typeof levels): number => {
    const leaf = leaves.find((each) => fieldOf(ecx.level, each.ecx) === levels[level]);
    if (!leaf) throw new DriverError(`CPUID does not say which CPUs share a ${level}`);
    return fieldOf(eax.shift, leaf.eax);
  };
  return { core: shiftOf('core'), complex: shiftOf('complex'), socket: shiftOf('socket') };
}

/** Sockets may differ, in their active UMCs above all, so each is asked for itself. */
function uncoreCount(bus: Bus, unit: UnitType, { id }: Cpu): { boxes: number; counters: number } {
  const features = bus.cpuid(id, featureLeaf.number).ecx;
  if (unit === l3Unit) return { boxes: fieldOf(featureLeaf.ecx.l3, features), counters: L3_COUNTERS };
  const { ebx, ecx } = bus.cpuid(id, perfmonLeaf.number);
  if (unit === fabricUnit) {
    const counters = Math.min(fieldOf(perfmonLeaf.ebx.fabricCounters, ebx), MOST_FABRIC_COUNTERS);
    return { boxes: counters > 0 ? fieldOf(featureLeaf.ecx.fabric, features) : 0, counters };
  }
  const umcs = setBitPositions(ecx >>> 0).length;
  const counters = umcs === 0 ? 0 : Math.floor(fieldOf(perfmonLeaf.ebx.umcCounters, ebx) / umcs);
  return { boxes: counters > 0 ? umcs : 0, counters };
}

function clockCounters(box: Box, hasIrperf: boolean): BoxDriver {
  const counter = (config: bigint, site: Site): FreeRunningCounter => ({ config, place: placeOf(box.home, site) });
  const gate = {
    place: placeOf(box.home, hardwareConfig),
    mask: hardwareConfig.layout.fields.irperfEnable.mask,
    value: -1n,
  };
  // The read-only copies, because the kernel may reset the ordinary APERF and MPERF.
  const always = [counter(codes.tsc, tsc), counter(codes.aperf, aperfReadOnly), counter(codes.mperf, mperfReadOnly)];
  return new FreeRunningBox(box, hasIrperf ? [...always, { ...counter(codes.irperf, irperf), gate }] : always);
}

export function discoverAmd(bus: Bus, part: Part, first: number): Discovery {
  const perfmon = bus.cpuid(first, perfmonLeaf.number);
  const counters = fieldOf(perfmonLeaf.ebx.coreCounters, perfmon.ebx);
  const hasLeaves = bus.cpuid(first, FIRST_EXTENDED_LEAF).eax >>> 0 >= topologyLeaf.number;
  if (!hasLeaves || !fieldOf(perfmonLeaf.eax.globalRegisters, perfmon.eax) || counters === 0) {
    throw new DriverError('CPUID shows no performance counters; a virtual machine may be hiding them');
  }
  const apicIds = bus.onlineCpus().map((id) => [id, bus.cpuid(id, topologyLeaf.number).edx] as const);
  const cpus = locateCpus(apicIds, apicShifts(bus, first));

  const find = (unit: UnitType): BoxDriver[] => {
    if (unit === coreUnit)
      return boxesOf(unit, cpus, () => 1).map((box) => new AmdCoreBox(box, coreCounters.slice(0, counters)));
    if (unit === msrUnit) {
      const hasIrperf = fieldOf(sizeLeaf.ebx.irperf, bus.cpuid(first, sizeLeaf.number).ebx) === 1;
      return boxesOf(unit, cpus, () => 1).map((box) => clockCounters(box, hasIrperf));
    }
    const counts = new Map<Cpu, { boxes: number; counters: number }>();
    const countAt = (home: Cpu): { boxes: number; counters: number } =>
      cached(counts, home, () => uncoreCount(bus, unit, home));
    return boxesOf(unit, cpus, (home) => countAt(home).boxes).map(
      (box) => new PlainBox(box, uncoreCounters(unit, box.rank, countAt(box.home).counters)),
    );
  };
  const found = new Map<UnitType, BoxDriver[]>();
  return { part, cpus, boxes: (unit) => cached(found, unit, () => find(unit)) };
}

import { cached, lazy, range } from '../../base/collections';
import { DriverError } from '../../base/driver-error';
import { setBitPositions } from '../../base/numbers';
import * as core from '../../pmu/amd/core';
import { featureLeaf, perfmonLeaf, sizeLeaf, topologyLeaf } from '../../pmu/amd/cpuid';
import { fabricUnit, L3_COUNTERS, l3Unit, MOST_FABRIC_COUNTERS, uncoreCounters } from '../../pmu/amd/uncore';
import type { Bus } from '../../pmu/bus/bus';
import { FIRST_EXTENDED_LEAF, readCpuidField as fieldOf } from '../../pmu/cpuid';
import type { RegisterDef } from '../../pmu/register-def';
import type { Cpu } from '../../pmu/topology';
import type { Box, UnitType } from '../../pmu/unit';
import { freeRunningCodes as codes, tsc } from '../../pmu/x86';
import type { BoxDriver } from '../boxes/box-driver';
import { FreeRunningBox } from '../boxes/free-running-box';
import { PlainBox } from '../boxes/plain-box';
import { type ApicNumbering, type Cpuid, onAnyCpu, Topology } from '../discovery/topology';
import { type DiscoveryContext, NoPmuError, type VendorDiscovery } from '../discovery/vendor';
import { ALL_BITS, msrRef, type RegisterRef } from '../registers/steps';
import { AmdCoreBox } from './core-box';

interface UncoreCount {
  readonly boxes: number;
  readonly counters: number;
}

const { globalControl, globalStatus, globalStatusClear: statusReset, debugControl } = core;
const globals = { globalControl, globalStatus, statusReset, debugControl };

function apicShifts(cpuid: Cpuid): ApicNumbering['shifts'] {
  const { number, eax, ecx, levels } = topologyLeaf;
  const leaves = range(Object.keys(levels).length).map((subleaf) => cpuid(number, subleaf));
  const shiftOf = (level: keyof typeof levels): number => {
    const leaf = leaves.find((each) => fieldOf(ecx.level, each.ecx) === levels[level]);
    if (!leaf) throw new DriverError(`CPUID does not say which CPUs share a ${level}`);
    return fieldOf(eax.shift, leaf.eax);
  };
  return { core: shiftOf('core'), complex: shiftOf('complex'), socket: shiftOf('socket') };
}

/** CPUID is read on a CPU of the socket in question, because sockets may differ, above all in their active UMCs. */
function uncoreCount(bus: Bus, unit: UnitType, id: number): UncoreCount {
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
  const ref = (register: RegisterDef): RegisterRef => msrRef(box.home, register);
  const { irperfEnable } = core.hardwareConfig.layout.fields;
  const gate = { ref: ref(core.hardwareConfig), mask: irperfEnable.mask, value: ALL_BITS };
  return new FreeRunningBox(box, [
    { config: codes.tsc, ref: ref(tsc) },
    // Use the read-only copies of APERF and MPERF, because the kernel may reset the ordinary ones.
    { config: codes.aperf, ref: ref(core.aperfReadOnly) },
    { config: codes.mperf, ref: ref(core.mperfReadOnly) },
    ...(hasIrperf ? [{ config: codes.irperf, ref: ref(core.irperf), gate }] : []),
  ]);
}

export function discoverAmd({ bus, online, cpuid }: DiscoveryContext): VendorDiscovery {
  const perfmon = cpuid(perfmonLeaf.number);
  const counters = fieldOf(perfmonLeaf.ebx.coreCounters, perfmon.ebx);
  const hasLeaves = cpuid(FIRST_EXTENDED_LEAF).eax >>> 0 >= topologyLeaf.number;
  if (!hasLeaves || !fieldOf(perfmonLeaf.eax.globalRegisters, perfmon.eax) || counters === 0) {
    throw new NoPmuError();
  }
  const topology = new Topology(bus, online, {
    shifts: apicShifts(cpuid),
    apicIdOf: (id) => bus.cpuid(id, topologyLeaf.number).edx,
  });
  const hasIrperf = lazy(() => fieldOf(sizeLeaf.ebx.irperf, cpuid(sizeLeaf.number).ebx) === 1);
  const counts = new Map<string, UncoreCount>();
  const countOf = (unit: UnitType, home: Cpu): UncoreCount =>
    cached(counts, `${unit.name}/${home.id}`, () => {
      const cpus = topology.sharersOf(home, unit.scope).map(({ id }) => id);
      return onAnyCpu(bus, cpus, (cpu) => uncoreCount(bus, unit, cpu));
    });
  return {
    topology,
    ranks: (unit, home) => countOf(unit, home).boxes,
    driverOf(box) {
      const { unit, rank, home } = box;
      if (unit === core.coreUnit) return new AmdCoreBox(box, globals, core.coreCounters.slice(0, counters));
      if (unit === core.msrUnit) return clockCounters(box, hasIrperf());
      return new PlainBox(box, uncoreCounters(unit, rank, countOf(unit, home).counters));
    },
  };
}

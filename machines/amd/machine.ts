import { present, range } from '../../base/collections';
import { at, InputError } from '../../base/input/input-error';
import * as json from '../../base/input/json-shapes';
import { asCountOrList, integerFrom, mapping, validate, value } from '../../base/input/schema';
import { CORE_COUNTERS, coreCounters, coreUnit, msrUnit } from '../../pmu/amd/core';
import { firstPState, PSTATE_STEP_MHZ, zen5PlatformRegisters } from '../../pmu/amd/platform-registers';
import {
  COUNTERS_PER_UMC,
  fabricUnit,
  L3_COUNTERS,
  l3Unit,
  MOST_FABRIC_COUNTERS,
  MOST_UMCS,
  umcUnit,
  uncoreCounters,
} from '../../pmu/amd/uncore';
import { rdpmcRuns } from '../../pmu/amd/zen5';
import type { Part } from '../../pmu/part';
import type { UnitCount } from '../../pmu/unit';
import {
  commonKeys,
  type MachineSource,
  mergedSettings,
  numberCpus,
  onlineCpus,
  shapeOf,
  timebaseOf,
} from '../machine-settings';
import type { MachineFacts } from '../machine-spec';
import { asComplexes, complexesShape, complexSizesOf } from './complexes';
import { apicShifts, zen5Cpuid } from './cpuid';

function asFabricCounters(given: unknown): number {
  const count = integerFrom(0)(given);
  if (count > MOST_FABRIC_COUNTERS) throw new InputError(`the fabric has at most ${MOST_FABRIC_COUNTERS} counters`);
  return count;
}

export const amdSchema = mapping({
  ...commonKeys,
  complexes: value(asComplexes, complexesShape, "AMD: a socket's core complexes, as a count or a list of their sizes"),
  umcs: value(
    asCountOrList(MOST_UMCS, 'UMCs'),
    json.numberList('none'),
    "zen5: a socket's memory controllers, as a count or a list",
  ),
  fabric_counters: value(
    asFabricCounters,
    json.integer(0, MOST_FABRIC_COUNTERS),
    "zen5: the number of the data fabric's counters",
  ),
});

export function amdFacts(part: Part, source: MachineSource): MachineFacts {
  const settings = mergedSettings(amdSchema, source);
  const { umcs: umcIds = [], fabric_counters: fabricCounters = 0, signature = 0, description = '' } = settings;
  const { cores: givenCores, complexes } = validate(amdSchema, source.file);
  const listedCores = givenCores ?? (Array.isArray(complexes) ? complexes.reduce((a, b) => a + b) : undefined);
  const shape = shapeOf({ ...settings, cores: listedCores ?? settings.cores }, 2, source.file);
  const complexSizes = at(source.file.placeOf([settings.complexes ? 'complexes' : 'cores']), () =>
    complexSizesOf(shape.cores, settings.complexes),
  );
  const places = complexSizes.flatMap((size, complex) => range(size).map((core) => ({ complex, core })));
  const shifts = apicShifts(complexSizes, shape.threads);
  const cpus = numberCpus(shape, (socket, coreInSocket, thread) => {
    const { complex, core } = present(places[coreInSocket]);
    return {
      complex,
      apicId: (socket << shifts.socket) + (complex << shifts.complex) + core * shape.threads + thread,
    };
  });

  const uncore: UnitCount[] = [
    { unit: l3Unit, boxes: 1, counters: L3_COUNTERS },
    { unit: fabricUnit, boxes: Number(fabricCounters > 0), counters: fabricCounters },
    { unit: umcUnit, boxes: umcIds.length, counters: COUNTERS_PER_UMC },
  ];
  const identity = { ...shape, vendorId: part.vendorId, signature, complexSizes, fabricCounters, umcIds };
  const timebase = timebaseOf(settings, part, source.file);
  const { steps, enable } = firstPState.layout.fields;
  const pState = enable.mask | steps.encode(Math.round(timebase.megahertz('tsc') / PSTATE_STEP_MHZ));
  return {
    description,
    part,
    cpus,
    online: onlineCpus(cpus, settings, source.file),
    units: [{ unit: coreUnit, boxes: 1, counters: CORE_COUNTERS }, ...uncore, { unit: msrUnit, boxes: 1, counters: 0 }],
    timebase,
    cpuid: (cpu, leaf, subleaf) => zen5Cpuid(identity, cpu, leaf, subleaf),
    platformRegisters: zen5PlatformRegisters,
    resetValues: new Map([[firstPState, pState]]),
    umcIds,
    rdpmcRegister(index) {
      const run = rdpmcRuns.find(({ firstIndex, length }) => index >= firstIndex && index < firstIndex + length);
      const counters = uncore.find(({ unit }) => unit === run?.unit)?.counters ?? 0;
      const registers = run && (run.unit === coreUnit ? coreCounters : uncoreCounters(run.unit, 0, counters));
      return run && registers?.[run.firstCounter + index - run.firstIndex]?.count;
    },
  };
}

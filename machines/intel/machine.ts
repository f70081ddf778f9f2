import type { z } from 'zod';
import { range } from '../../base/collections';
import { InputError } from '../../base/input/input-error';
import * as json from '../../base/input/json-shapes';
import { integerFrom, mapping, value } from '../../base/input/schema';
import { coreRegisters, FIXED_RDPMC, METRICS_RDPMC } from '../../pmu/intel/core-registers';
import { topologyLeaf } from '../../pmu/intel/cpuid';
import { asIntel, type IntelPart } from '../../pmu/intel/design';
import type { Part } from '../../pmu/part';
import { partUnder } from '../../pmu/parts';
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
import { clientSetup } from './client-setup';
import { coreShift, coresInComplex, intelCpuid, socketShift } from './cpuid';
import { describedSettings } from './platform-registers';
import { markerSetup } from './marker-setup';
import { serverSetup } from './server-setup';
import type { UncoreKind, UncoreSetup } from './uncore-setup';

/** Without leaf 0xB, CPUID has eight bits for an APIC ID, and six for the cores of a socket. */
const [MOST_SHORT_APIC_IDS, MOST_SHORT_CORES] = [256, 64];

const uncoreKinds: Record<string, UncoreKind<z.ZodRawShape>> = {
  client: clientSetup,
  server: serverSetup,
  get icelake() {
    return (require('./icelake/setup') as typeof import('./icelake/setup')).icelakeSetup;
  },
};

const intelKeys = {
  ...commonKeys,
  last_leaf: value(integerFrom(4), json.integer(4), 'Intel parts: the highest basic leaf of CPUID'),
};

export const intelSchema = ({ uncore }: IntelPart): z.ZodObject<typeof intelKeys> =>
  mapping({ ...intelKeys, ...((uncore && uncoreKinds[uncore.kind])?.keys as object) });

function uncoreCounts({ uncore }: IntelPart, setup: UncoreSetup): UnitCount[] {
  return (uncore?.units ?? []).map(({ unit, boxes }) => {
    const decoded = setup.decoded?.(unit) ?? boxes.length;
    return {
      unit,
      boxes: decoded,
      counters: boxes[0]?.general.length ?? 0,
      working: (socket) => setup.working?.(unit, socket) ?? range(decoded),
    };
  });
}

export function intelFacts(given: Part, source: MachineSource): MachineFacts {
  const settings = mergedSettings(intelSchema(asIntel(given)), source);
  const { signature = 0, last_leaf: lastLeaf = topologyLeaf.number, description = '' } = settings;
  const part = asIntel(partUnder(given, signature));
  const { design } = part;
  const kind = part.uncore && uncoreKinds[part.uncore.kind];
  const shape = shapeOf(settings, design.threads, source.file);
  const socketBits = socketShift(part, shape.cores);
  if (
    lastLeaf < topologyLeaf.number &&
    (shape.sockets << socketBits > MOST_SHORT_APIC_IDS || shape.cores > MOST_SHORT_CORES)
  ) {
    throw new InputError(
      `${source.file.placeOf(['cores'])}: this part's CPUID can number only ${MOST_SHORT_CORES} cores and ${MOST_SHORT_APIC_IDS} CPUs`,
    );
  }
  const cpus = numberCpus(shape, (socket, core, thread) => ({
    complex: Math.floor(core / coresInComplex(part, shape.cores)),
    apicId: (socket << socketBits) + (core << coreShift(part)) + thread,
  }));

  const counters = shape.threads === 1 ? (design.countersWithoutSmt ?? design.counters) : design.counters;
  const registers = coreRegisters(part, counters);
  const setup = kind?.setUp(settings, shape, source.file, part) ?? markerSetup(part, shape.sockets);
  const timebase = timebaseOf(settings, part, source.file);
  const identity = { ...shape, part, signature, lastLeaf, counters, timebase };
  return {
    description,
    part,
    cpus,
    online: onlineCpus(cpus, settings, source.file),
    units: [
      { unit: part.core, boxes: 1, counters },
      ...uncoreCounts(part, setup),
      { unit: part.msr, boxes: 1, counters: 0 },
    ],
    timebase,
    cpuid: (cpu, leaf, subleaf) => intelCpuid(identity, cpu, leaf, subleaf),
    rdpmcRegister: (index) =>
      index === METRICS_RDPMC
        ? registers.metrics
        : index >= FIXED_RDPMC
          ? registers.fixed[index - FIXED_RDPMC]
          : registers.general[index]?.count,
    platformRegisters: part.platformRegisters,
    resetValues: describedSettings(part.chip, shape, timebase),
    descriptor: setup.descriptor,
    pci: setup.pci,
    memoryWindows: setup.memoryWindows,
  };
}

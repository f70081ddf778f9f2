import { bitsToNumber } from '../../pmu/base/numbers';
import type { CpuidResult } from '../../pmu/bus';
import { FIRST_EXTENDED_LEAF, packCpuidFields as pack, packText } from '../../pmu/cpuid';
import {
  cacheLeaf,
  extendedFeatureLeaf,
  featureLeaf,
  perfmonLeaf,
  powerLeaf,
  topologyLeaf,
} from '../../pmu/intel/cpuid';
import type { IntelPart } from '../../pmu/intel/design';
import type { Cpu } from '../../pmu/topology';
import { brandLeaf, featureLeafEbx, registers, x2apicTopology } from '../cpuid';
import type { Shape } from '../machine-settings';

/** What CPUID tells of an Intel machine. */
export interface IntelIdentity extends Shape {
  readonly part: IntelPart;
  readonly signature: number;
  readonly lastLeaf: number;
  readonly counters: number;
  readonly tscMhz: number;
}

const LAST_EXTENDED_LEAF = 0x8000_0008;
const FREQUENCY_LEAF = 0x16;
const ARCHITECTURAL_EVENTS = 7;
const SELF_INITIALISING = 0x100;
const LINE_BYTES = 64;
const CORES_IN_MODULE = 2;

/** A core keeps its threads' APIC IDs when SMT is off. */
export const coreShift = ({ design }: IntelPart): number => bitsToNumber(design.threads);
export const socketShift = (part: IntelPart, cores: number): number => coreShift(part) + bitsToNumber(cores);
export const coresInComplex = ({ design }: IntelPart, cores: number): number =>
  design.offcore?.scope === 'complex' ? CORES_IN_MODULE : cores;

function cache({ part, cores }: IntelIdentity, subleaf: number): CpuidResult {
  const { design } = part;
  const hasL3 = design.loadLatency !== undefined;
  const [core, socket] = [2 ** coreShift(part), 2 ** socketShift(part, cores)];
  const l2Sharers = design.offcore?.scope === 'complex' ? Math.min(socket, core * CORES_IN_MODULE) : core;
  // Type, level, sharing IDs, ways and sets.
  const caches = [
    [1, 1, core, 8, 64],
    [2, 1, core, 8, 64],
    [3, 2, l2Sharers, 8, 512],
    ...(hasL3 ? [[3, 3, socket, 16, 8192]] : []),
  ];
  const [type, level = 0, sharers = 1, ways = 1, sets = 1] = caches[subleaf] ?? [];
  if (type === undefined) return registers();
  const { eax } = cacheLeaf;
  const kind = pack(
    [eax.type, type],
    [eax.level, level],
    [eax.sharersLessOne, Math.min(sharers, 4096) - 1],
    [eax.coresLessOne, Math.min(socket / core, 64) - 1],
  );
  return registers(kind | SELF_INITIALISING, ((ways - 1) << 22) | (LINE_BYTES - 1), sets - 1);
}

function perfmon({ part: { design }, counters }: IntelIdentity): CpuidResult {
  const { eax, edx } = perfmonLeaf;
  const general = pack(
    [eax.version, design.version],
    [eax.counters, counters],
    [eax.width, design.width],
    [eax.events, ARCHITECTURAL_EVENTS],
  );
  return registers(
    general,
    design.missingEvents,
    0,
    pack([edx.counters, 3], [edx.width, design.width]) | (design.perfmonFlags ?? 0),
  );
}

export function intelCpuid(identity: IntelIdentity, cpu: Cpu, asked: number, subleaf: number): CpuidResult {
  const { part, signature, lastLeaf, cores, tscMhz } = identity;
  const { design } = part;
  // A leaf past the last of its range answers as the last basic leaf does.
  const leaf = asked > (asked >= FIRST_EXTENDED_LEAF ? LAST_EXTENDED_LEAF : lastLeaf) ? lastLeaf : asked;
  const socketBits = socketShift(part, cores);
  switch (leaf) {
    case 0: {
      const [ebx, edx, ecx] = packText(part.vendorId, 3);
      return registers(lastLeaf, ebx, ecx, edx);
    }
    case featureLeaf.number: {
      // SSE3, the debug store's 64-bit layout, PERF_CAPABILITIES and, with leaf 0xB, the x2APIC.
      const features = design.version === 0 ? 0 : 0x8005 | (lastLeaf >= topologyLeaf.number ? 1 << 21 : 0);
      return registers(
        signature,
        featureLeafEbx(cpu, 2 ** socketBits),
        features,
        design.version === 0 ? 0x1100_91ff : 0xbfeb_fbff,
      );
    }
    case cacheLeaf.number:
      return cache(identity, subleaf);
    case powerLeaf.number:
      return registers(0, 0, pack([powerLeaf.ecx.aperfMperf, 1]));
    case extendedFeatureLeaf.number: {
      const { sgx, hle, rtm, trace } = extendedFeatureLeaf.ebx;
      const has = (feature: boolean | undefined): number => Number(subleaf === 0 && feature === true);
      return registers(
        0,
        pack(
          [sgx, has(design.sgx)],
          [hle, has(design.tsx)],
          [rtm, has(design.tsx)],
          [trace, has(design.processorTrace)],
        ),
      );
    }
    case perfmonLeaf.number:
      return perfmon(identity);
    case topologyLeaf.number:
      return x2apicTopology(identity, [coreShift(part), socketBits], cpu, subleaf);
    case FREQUENCY_LEAF:
      return registers(tscMhz, tscMhz, 100);
    case FIRST_EXTENDED_LEAF:
      return registers(LAST_EXTENDED_LEAF);
    default:
      return brandLeaf(`${part.title} (pmulab model)`, leaf) ?? registers();
  }
}

import { bitsNeededFor } from '../../base/numbers';
import { CORE_COUNTERS } from '../../pmu/amd/core';
import { cacheLeaf, coreIdLeaf, featureLeaf, perfmonLeaf, sizeLeaf, topologyLeaf } from '../../pmu/amd/cpuid';
import { COUNTERS_PER_UMC } from '../../pmu/amd/uncore';
import type { CpuidResult } from '../../pmu/bus/bus';
import { FIRST_EXTENDED_LEAF, packCpuidFields as pack, packText } from '../../pmu/cpuid';
import type { Cpu } from '../../pmu/topology';
import {
  brandLeaf,
  featureLeafEbx,
  MONITOR_LEAF,
  monitorLeaf,
  registers,
  x2apicTopology,
  XSAVE_LEAF,
  xsaveLeaf,
} from '../cpuid';
import type { Shape } from '../machine-settings';

/** The facts about a Zen 5 machine that CPUID reports. */
export interface Zen5Identity extends Shape {
  readonly vendorId: string;
  readonly signature: number;
  /** The number of cores in each complex of a socket. */
  readonly complexSizes: readonly number[];
  readonly fabricCounters: number;
  readonly umcIds: readonly number[];
}

/** The APIC ID bits that a complex and a socket span. A complex spans at least 16 IDs, whether or not it uses them. */
export function apicShifts(complexSizes: readonly number[], threads: number): Record<'complex' | 'socket', number> {
  const complex = Math.max(4, bitsNeededFor(threads * Math.max(...complexSizes)));
  return { complex, socket: complex + bitsNeededFor(complexSizes.length) };
}

const LAST_BASIC_LEAF = 0x10;
const LAST_EXTENDED_LEAF = 0x8000_0028;
const LBR_DEPTH = 16;
const SELF_INITIALISING = 0x100;

/** One row each for L1D, L1I, L2 and L3: the cache's type, its level, and EBX, ECX and EDX of leaf 0x8000001D. */
const CACHES = [
  [1, 1, 0x02c0_003f, 0x3f, 0],
  [2, 1, 0x01c0_003f, 0x3f, 0],
  [3, 2, 0x03c0_003f, 0x3ff, 2],
  [3, 3, 0x03c0_003f, 0x7fff, 1],
] as const;

/** Leaf 7 from a CPUID dump, without resource monitoring and the speculation controls, whose MSRs are not modelled. */
const FEATURES = [registers(1, 0xf1bf_07ab, 0x1941_5fce, 0x110), registers(0x30)];
const XSAVE_PARTS = new Map<number, [number, number]>([
  [2, [0x240, 0x100]],
  [5, [0x340, 0x40]],
  [6, [0x380, 0x200]],
  [7, [0x580, 0x400]],
  [9, [0x980, 8]],
]);

/** EDX of leaf 0x80000006: a socket's L3 size in units of 512 KiB, and a code that says "see leaf 0x8000001D". */
const lastLevelSummary = (complexes: number): number => ((64 * complexes) << 18) | 0x9140;

function cache({ threads, complexSizes }: Zen5Identity, cpu: Cpu, subleaf: number): CpuidResult {
  const entry = CACHES[subleaf];
  if (!entry) return registers();
  const [type, level, ...geometry] = entry;
  const sharers = threads * (level === 3 ? (complexSizes[cpu.complex] ?? 1) : 1);
  const { eax } = cacheLeaf;
  return registers(
    pack([eax.type, type], [eax.level, level], [eax.sharersLessOne, sharers - 1]) | SELF_INITIALISING,
    ...geometry,
  );
}

function topology({ threads, cores, complexSizes }: Zen5Identity, cpu: Cpu, subleaf: number): CpuidResult {
  const { eax, ebx, ecx, levels } = topologyLeaf;
  const inComplex = threads * (complexSizes[cpu.complex] ?? 1);
  const shifts = apicShifts(complexSizes, threads);
  const [level, shift, cpus] = (
    [
      [levels.core, bitsNeededFor(threads), threads],
      [levels.complex, shifts.complex, inComplex],
      [levels.die, shifts.complex, inComplex],
      [levels.socket, shifts.socket, threads * cores],
    ] as const
  )[subleaf] ?? [0, 0, 0];
  return registers(
    pack([eax.shift, shift]),
    pack([ebx.cpus, cpus]),
    pack([ecx.subleaf, subleaf & 0xff], [ecx.level, level]),
    cpu.apicId,
  );
}

function perfmon({ fabricCounters, umcIds }: Zen5Identity): CpuidResult {
  const { ebx } = perfmonLeaf;
  const counts = pack(
    [ebx.coreCounters, CORE_COUNTERS],
    [ebx.lbrDepth, LBR_DEPTH],
    [ebx.fabricCounters, fabricCounters],
    [ebx.umcCounters, umcIds.length * COUNTERS_PER_UMC],
  );
  return registers(
    7,
    counts,
    umcIds.reduce((mask, id) => mask | (1 << id), 0),
  );
}

export function zen5Cpuid(identity: Zen5Identity, cpu: Cpu, leaf: number, subleaf: number): CpuidResult {
  const { vendorId, signature, threads, cores, complexSizes } = identity;
  const socketBits = apicShifts(complexSizes, threads).socket;
  switch (leaf) {
    case 0:
    case FIRST_EXTENDED_LEAF: {
      const [ebx, edx, ecx] = packText(vendorId, 3);
      return registers(leaf === 0 ? LAST_BASIC_LEAF : LAST_EXTENDED_LEAF, ebx, ecx, edx);
    }
    case 1:
      return registers(signature, featureLeafEbx(cpu, threads * cores), 0x7efa_320b, 0x178b_fbff);
    case MONITOR_LEAF:
      return monitorLeaf;
    case 6:
      return registers(4, 0, 1);
    case 7:
      return FEATURES[subleaf] ?? registers();
    case XSAVE_LEAF:
      return xsaveLeaf(XSAVE_PARTS, subleaf);
    case 0xb:
      return x2apicTopology(identity, [bitsNeededFor(threads), socketBits], cpu, subleaf);
    case featureLeaf.number:
      // A real part also sets bit 10, for IBS, which is not modelled.
      return registers(
        signature,
        0,
        Number(featureLeaf.ecx.fabric.write(0x75c2_33ffn, Number(identity.fabricCounters > 0))),
        0x2fd3_fbff,
      );
    case 0x8000_0005:
      return registers(0xff60_ff40, 0xff60_ff40, 0x300c_0140, 0x2008_0140);
    case 0x8000_0006:
      return registers(0x4080_2040, 0x6080_4040, 0x0400_8140, lastLevelSummary(complexSizes.length));
    case 0x8000_0007:
      return registers(0, 0, 0, 0x6799);
    case sizeLeaf.number:
      return registers(
        0x3934,
        0x79be_f25f,
        pack([sizeLeaf.ecx.threadsLessOne, threads * cores - 1], [sizeLeaf.ecx.apicIdBits, socketBits]),
      );
    case cacheLeaf.number:
      return cache(identity, cpu, subleaf);
    case coreIdLeaf.number: {
      const core = (cpu.apicId % 2 ** socketBits) >> bitsNeededFor(threads);
      return registers(
        cpu.apicId,
        pack([coreIdLeaf.ebx.core, core], [coreIdLeaf.ebx.threadsLessOne, threads - 1]),
        pack([coreIdLeaf.ecx.node, cpu.socket]),
      );
    }
    case 0x8000_0021:
      return registers(0xd93f_ffcf);
    case perfmonLeaf.number:
      return perfmon(identity);
    case topologyLeaf.number:
      return topology(identity, cpu, subleaf);
    default:
      return brandLeaf('AMD Zen 5 (pmulab model)', leaf) ?? registers();
  }
}

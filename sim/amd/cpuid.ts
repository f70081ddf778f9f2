import { CORE_COUNTERS } from '../../pmu/amd/core';
import { cacheLeaf, coreIdLeaf, featureLeaf, perfmonLeaf, sizeLeaf, topologyLeaf } from '../../pmu/amd/cpuid';
import { bitsToNumber } from '../../pmu/base/numbers';
import type { CpuidResult } from '../../pmu/bus';
import { FIRST_EXTENDED_LEAF, packCpuidFields as pack, packText } from '../../pmu/cpuid';
import type { Cpu } from '../../pmu/topology';
import { brandLeaf, featureLeafEbx, registers, x2apicTopology } from '../cpuid';
import type { Shape } from '../machine-settings';

/** What CPUID tells of a Zen 5 machine. */
export interface Zen5Identity extends Shape {
  readonly vendorId: string;
  readonly signature: number;
  /** The number of cores in each complex of a socket. */
  readonly complexSizes: readonly number[];
  readonly fabricCounters: number;
  readonly umcIds: readonly number[];
  readonly countersPerUmc: number;
}

/** A complex spans 16 APIC IDs whether or not it uses them all. */
export const COMPLEX_SHIFT = 4;
export const socketShift = (complexes: number): number => COMPLEX_SHIFT + bitsToNumber(complexes);

const LAST_BASIC_LEAF = 0x10;
const LAST_EXTENDED_LEAF = 0x8000_0028;
const LBR_DEPTH = 16;
const SELF_INITIALISING = 0x100;

/** Type, level, EBX, ECX and EDX of L1D, L1I, L2 and L3. */
const CACHES = [
  [1, 1, 0x02c0_003f, 0x3f, 0],
  [2, 1, 0x01c0_003f, 0x3f, 0],
  [3, 2, 0x03c0_003f, 0x3ff, 2],
  [3, 3, 0x03c0_003f, 0x7fff, 1],
] as const;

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
  const [level, shift, cpus] = (
    [
      [levels.core, bitsToNumber(threads), threads],
      [levels.complex, COMPLEX_SHIFT, inComplex],
      [levels.die, COMPLEX_SHIFT, inComplex],
      [levels.socket, socketShift(complexSizes.length), threads * cores],
    ] as const
  )[subleaf] ?? [0, 0, 0];
  return registers(
    pack([eax.shift, shift]),
    pack([ebx.cpus, cpus]),
    pack([ecx.subleaf, subleaf & 0xff], [ecx.level, level]),
    cpu.apicId,
  );
}

function perfmon({ fabricCounters, umcIds, countersPerUmc }: Zen5Identity): CpuidResult {
  const { ebx } = perfmonLeaf;
  const counts = pack(
    [ebx.coreCounters, CORE_COUNTERS],
    [ebx.lbrDepth, LBR_DEPTH],
    [ebx.fabricCounters, fabricCounters],
    [ebx.umcCounters, umcIds.length * countersPerUmc],
  );
  return registers(
    7,
    counts,
    umcIds.reduce((mask, id) => mask | (1 << id), 0),
  );
}

export function zen5Cpuid(identity: Zen5Identity, cpu: Cpu, leaf: number, subleaf: number): CpuidResult {
  const { vendorId, signature, threads, cores, complexSizes } = identity;
  const socketBits = socketShift(complexSizes.length);
  switch (leaf) {
    case 0:
    case FIRST_EXTENDED_LEAF: {
      const [ebx, edx, ecx] = packText(vendorId, 3);
      return registers(leaf === 0 ? LAST_BASIC_LEAF : LAST_EXTENDED_LEAF, ebx, ecx, edx);
    }
    case 1:
      return registers(signature, featureLeafEbx(cpu, threads * cores), 0x7efa_320b, 0x178b_fbff);
    case 6:
      return registers(4, 0, 1);
    case 0xb:
      return x2apicTopology(identity, [bitsToNumber(threads), socketBits], cpu, subleaf);
    case featureLeaf.number:
      return registers(
        signature,
        0,
        Number(featureLeaf.ecx.fabric.write(0x75c2_37ffn, Number(identity.fabricCounters > 0))),
        0x2fd3_fbff,
      );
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
      const core = (cpu.apicId % 2 ** socketBits) >> bitsToNumber(threads);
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

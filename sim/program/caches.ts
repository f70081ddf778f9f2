import { present, range } from '../../base/collections';
import type { MachineSpec } from '../../machines/machine-spec';
import { cacheLeaf as amdCacheLeaf } from '../../pmu/amd/cpuid';
import { cacheLeaf } from '../../pmu/intel/cpuid';
import type { Part } from '../../pmu/part';

/** A set-associative cache of 64-byte lines, or a TLB of 4 KiB pages. `sets` need not be a power of two. */
export interface CacheGeometry {
  readonly sets: number;
  readonly ways: number;
}

type Tlbs = Readonly<Record<'dataTlb' | 'codeTlb' | 'secondLevelTlb', CacheGeometry>>;

export interface ProgramCaches extends Tlbs {
  readonly l1d: CacheGeometry;
  readonly l1i: CacheGeometry;
  readonly l2: CacheGeometry;
  readonly l3: CacheGeometry | undefined;
}

const tlb = (entries: number, ways: number): CacheGeometry => ({ sets: entries / ways, ways });

/** The Intel presets' CPUID describes no TLB, so they all get Skylake's. */
const SKYLAKE_TLBS: NonNullable<Part['tlbs']> = { data: [64, 4], code: [128, 8], secondLevel: [1536, 12] };

/** The caches that CPUID describes to the first CPU, and that sysfs therefore shows. */
export function cachesOf({ part, online, cpuid }: MachineSpec): ProgramCaches {
  const { eax, ebx, types } = cacheLeaf;
  const leaf = { amd: amdCacheLeaf, intel: cacheLeaf }[part.vendor].number;
  const all = range(4).map((subleaf) => cpuid(present(online[0]), leaf, subleaf));
  const find = (level: number, type: number): CacheGeometry | undefined => {
    const found = all.find(
      (each) => eax.level.read(BigInt(each.eax)) === level && eax.type.read(BigInt(each.eax)) === type,
    );
    return found && { sets: found.ecx + 1, ways: ebx.waysLessOne.read(BigInt(found.ebx)) + 1 };
  };
  const { data, code, secondLevel } = part.tlbs ?? SKYLAKE_TLBS;
  return {
    l1d: present(find(1, types.data)),
    l1i: present(find(1, types.instruction)),
    l2: present(find(2, types.unified)),
    l3: find(3, types.unified),
    dataTlb: tlb(...data),
    codeTlb: tlb(...code),
    secondLevelTlb: tlb(...secondLevel),
  };
}

import { cached, groupBy, present } from '../../../base/collections';
import { bitsNeededFor } from '../../../base/numbers';
import type { MachineSpec } from '../../../machines/machine-spec';
import { cacheLeaf as amdCacheLeaf } from '../../../pmu/amd/cpuid';
import type { CpuidResult } from '../../../pmu/bus/bus';
import { FIRST_EXTENDED_LEAF, readCpuidField as fieldOf } from '../../../pmu/cpuid';
import { cacheLeaf, topologyLeaf } from '../../../pmu/intel/cpuid';
import { type Cpu, domainOf, type Scope } from '../../../pmu/topology';

export interface CacheInstance {
  readonly id: number;
  /** Of those that share it. Unlike the ID, it cannot be the same in two complexes of different sizes. */
  readonly firstApicId: number;
  readonly level: number;
  /** CPUID's code for it. */
  readonly type: number;
  readonly ways: number;
  readonly sets: number;
  readonly partitions: number;
  readonly lineBytes: number;
  readonly kib: number;
}

const NOTHING: CpuidResult = { eax: 0, ebx: 0, ecx: 0, edx: 0 };

/** What Linux works out from CPUID as it boots. Every file is made from this, so none can contradict the instruction. */
export class CpuidTopology {
  private readonly groups = new Map<Scope | number, Map<number | undefined, Cpu[]>>();
  private readonly cachesByCpu = new Map<Cpu, CacheInstance[]>();

  constructor(readonly spec: MachineSpec) {}

  /** Zeros for a leaf past the last, which the instruction may answer with another's values. */
  leaf(cpu: Cpu, number: number, subleaf = 0): CpuidResult {
    const last = this.spec.cpuid(cpu, number < FIRST_EXTENDED_LEAF ? 0 : FIRST_EXTENDED_LEAF, 0).eax;
    return number <= last ? this.spec.cpuid(cpu, number, subleaf) : NOTHING;
  }

  /** It is cut from the APIC ID, and has gaps where those do. */
  coreId(cpu: Cpu): number {
    const span = (level: number): number =>
      2 ** fieldOf(topologyLeaf.eax.shift, this.leaf(cpu, topologyLeaf.number, level).eax);
    return this.leaf(cpu, topologyLeaf.number).ebx === 0 ? cpu.core : Math.floor((cpu.apicId % span(1)) / span(0));
  }

  caches(cpu: Cpu): readonly CacheInstance[] {
    return cached(this.cachesByCpu, cpu, () => {
      const { number } = this.leaf(cpu, amdCacheLeaf.number).eax === 0 ? cacheLeaf : amdCacheLeaf;
      const found: CacheInstance[] = [];
      for (;;) {
        const { eax, ebx, ecx } = this.leaf(cpu, number, found.length);
        const type = fieldOf(cacheLeaf.eax.type, eax);
        if (type === 0) return found;
        const geometry = {
          ways: fieldOf(cacheLeaf.ebx.waysLessOne, ebx) + 1,
          partitions: fieldOf(cacheLeaf.ebx.partitionsLessOne, ebx) + 1,
          lineBytes: fieldOf(cacheLeaf.ebx.lineBytesLessOne, ebx) + 1,
          sets: ecx + 1,
        };
        const shift = bitsNeededFor(fieldOf(cacheLeaf.eax.sharersLessOne, eax) + 1);
        found.push({
          ...geometry,
          type,
          level: fieldOf(cacheLeaf.eax.level, eax),
          id: cpu.apicId >> shift,
          firstApicId: (cpu.apicId >> shift) << shift,
          kib: Object.values(geometry).reduce((product, factor) => product * factor) / 1024,
        });
      }
    });
  }

  /** The CPUs, offline ones too, that share with this one a domain or the cache at an index. */
  sharers(cpu: Cpu, of: Scope | number): readonly Cpu[] {
    const keyOf = (each: Cpu): number | undefined =>
      typeof of === 'number' ? this.caches(each)[of]?.firstApicId : domainOf(each, of);
    return present(cached(this.groups, of, () => groupBy(this.spec.cpus, keyOf)).get(keyOf(cpu)));
  }
}

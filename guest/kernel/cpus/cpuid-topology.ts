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
  /** The lowest APIC ID that could share this cache. Unlike `id`, it is unique even if complexes differ in size. */
  readonly firstApicId: number;
  readonly level: number;
  /** As in CPUID: 1 is data, 2 is instruction and 3 is unified. */
  readonly type: number;
  readonly ways: number;
  readonly sets: number;
  readonly partitions: number;
  readonly lineBytes: number;
  readonly kib: number;
}

const NOTHING: CpuidResult = { eax: 0, ebx: 0, ecx: 0, edx: 0 };

/** The topology that Linux derives from CPUID at boot. The files are built from it, so they agree with CPUID. */
export class CpuidTopology {
  private readonly groups = new Map<Scope | number, Map<number | undefined, Cpu[]>>();
  private readonly cachesByCpu = new Map<Cpu, CacheInstance[]>();

  /** @param cpuid the instruction's answers, if a fault changes them */
  constructor(
    readonly spec: MachineSpec,
    private readonly cpuid = spec.cpuid,
  ) {}

  /** Returns zeros for a leaf past the last one, where the instruction may return another leaf's values. */
  leaf(cpu: Cpu, number: number, subleaf = 0): CpuidResult {
    const last = this.cpuid(cpu, number < FIRST_EXTENDED_LEAF ? 0 : FIRST_EXTENDED_LEAF, 0).eax;
    return number <= last ? this.cpuid(cpu, number, subleaf) : NOTHING;
  }

  /** The core ID is a field of the APIC ID, so it has gaps wherever APIC IDs do. */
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

  /** The CPUs, online or not, that share with `cpu` a scope, or the cache that has the index `of`. */
  sharers(cpu: Cpu, of: Scope | number): readonly Cpu[] {
    const keyOf = (each: Cpu): number | undefined =>
      typeof of === 'number' ? this.caches(each)[of]?.firstApicId : domainOf(each, of);
    return present(cached(this.groups, of, () => groupBy(this.spec.cpus, keyOf)).get(keyOf(cpu)));
  }
}

import { cached, present, range, unique } from '../../../base/collections';
import { hex } from '../../../base/numbers';
import { FIRST_BRAND_LEAF } from '../../../machines/cpuid';
import { identityFrom, readCpuidField as fieldOf } from '../../../pmu/cpuid';
import { MICROCODE_REVISION } from '../../../pmu/platform-registers';
import { addressLeaf, featureLeaf } from '../../../pmu/intel/cpuid';
import type { Cpu } from '../../../pmu/topology';
import type { CpuSet } from '../cpus/cpu-set';
import type { CpuidTopology } from '../cpus/cpuid-topology';
import { cpuFlags } from './cpu-flags';

function brandOf(topology: CpuidTopology, cpu: Cpu): string {
  const words = range(3).flatMap((index) => {
    const { eax, ebx, ecx, edx } = topology.leaf(cpu, FIRST_BRAND_LEAF + index);
    return [eax, ebx, ecx, edx];
  });
  return Buffer.from(Uint32Array.from(words).buffer).toString('latin1').replace(/\0.*/s, '');
}

/** Linux reports the last-level cache on Intel's parts, and the L2 on AMD's. */
function shownCacheKib(topology: CpuidTopology, cpu: Cpu): number {
  const deepest = { intel: Infinity, amd: 2 }[topology.spec.part.vendor];
  return present(topology.caches(cpu).findLast(({ level }) => level <= deepest)).kib;
}

/** /proc/cpuinfo, with Linux's keys and tabs. */
export function cpuinfo(topology: CpuidTopology, cpus: CpuSet, hiddenFlags: readonly string[]): string {
  const { timebase, cpus: all } = topology.spec;
  const first = present(all[0]);
  const leaf = (number: number, subleaf?: number): ReturnType<CpuidTopology['leaf']> =>
    topology.leaf(first, number, subleaf);
  const { vendorId, family, model, stepping } = identityFrom(leaf(0), leaf(featureLeaf.number).eax);
  const addresses = leaf(addressLeaf.number).eax;
  const flags = cpuFlags(leaf).filter((flag) => !hiddenFlags.includes(flag));
  const identity = `vendor_id\t: ${vendorId}
cpu family\t: ${family}
model\t\t: ${model}
model name\t: ${brandOf(topology, first)}
stepping\t: ${stepping}
microcode\t: ${hex(MICROCODE_REVISION)}
cpu MHz\t\t: ${timebase.megahertz('core').toFixed(3)}
cache size\t: ${shownCacheKib(topology, first)} KB`;
  const features = `fpu\t\t: yes
fpu_exception\t: yes
cpuid level\t: ${leaf(0).eax}
wp\t\t: yes
flags\t\t: ${flags.join(' ')}
bugs\t\t:
bogomips\t: ${(2 * timebase.megahertz('tsc')).toFixed(2)}
clflush size\t: 64
cache_alignment\t: 64
address sizes\t: ${fieldOf(addressLeaf.eax.physicalBits, addresses)} bits physical, ${fieldOf(addressLeaf.eax.virtualBits, addresses)} bits virtual
power management:`;

  const bySocket = new Map<number, { readonly siblings: number; readonly cores: number }>();
  return cpus
    .online()
    .map((cpu) => {
      const { siblings, cores } = cached(bySocket, cpu.socket, () => {
        const members = cpus.online(topology.sharers(cpu, 'socket'));
        return { siblings: members.length, cores: unique(members.map(({ core }) => core)).length };
      });
      return `processor\t: ${cpu.id}
${identity}
physical id\t: ${cpu.socket}
siblings\t: ${siblings}
core id\t\t: ${topology.coreId(cpu)}
cpu cores\t: ${cores}
apicid\t\t: ${cpu.apicId}
initial apicid\t: ${cpu.apicId}
${features}

`;
    })
    .join('');
}

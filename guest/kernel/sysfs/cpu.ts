import { formatCpuList } from '../../../base/input/cpu-list';
import { limits } from '../../../base/input/limits';
import type { Cpu } from '../../../pmu/topology';
import type { CpuSet } from '../cpus/cpu-set';
import type { CpuidTopology } from '../cpus/cpuid-topology';
import { lines, liveLine, type MachineFile, type MachineFiles } from '../machine-files';
import { frequencyPolicy } from './cpufreq';

const CACHE_TYPES = ['', 'Data', 'Instruction', 'Unified'];
const L2_INDEX = 2;

function topologyFiles(topology: CpuidTopology, cpus: CpuSet, cpu: Cpu): MachineFiles {
  const [core, socket] = [topology.sharers(cpu, 'core'), topology.sharers(cpu, 'socket')];
  const groups = {
    thread_siblings: core,
    core_cpus: core,
    cluster_cpus: topology.sharers(cpu, L2_INDEX),
    core_siblings: socket,
    die_cpus: socket,
    package_cpus: socket,
  };
  return [
    ...lines({
      physical_package_id: cpu.socket,
      die_id: 0,
      cluster_id: topology.caches(cpu)[L2_INDEX]?.firstApicId ?? -1,
      core_id: topology.coreId(cpu),
    }),
    ...Object.entries(groups).flatMap(([name, members]) => cpus.files(members, `${name}_list`, name)),
  ];
}

const caches = (topology: CpuidTopology, cpus: CpuSet, cpu: Cpu): MachineFiles =>
  topology.caches(cpu).map(({ id, level, type, kib, ways, sets, lineBytes, partitions }, index) => [
    `index${index}`,
    {
      directory: () => [
        ...lines({
          id,
          level,
          type: CACHE_TYPES[type] ?? '',
          size: `${kib}K`,
          ways_of_associativity: ways,
          number_of_sets: sets,
          coherency_line_size: lineBytes,
          physical_line_partition: partitions,
        }),
        ...cpus.files(topology.sharers(cpu, index), 'shared_cpu_list', 'shared_cpu_map'),
      ],
    },
  ]);

/** An offline CPU keeps its directory, but loses `topology`, `cache` and `cpufreq`. */
function oneCpu(topology: CpuidTopology, cpus: CpuSet, cpu: Cpu): MachineFiles {
  const exists = (): boolean => cpus.isOnline(cpu);
  return [
    ['online', liveLine(() => Number(exists()))],
    [`node${cpu.socket}`, { link: `../../node/node${cpu.socket}` }],
    ['cpufreq', { exists, file: { link: `../cpufreq/policy${cpu.id}` } }],
    ['topology', { exists, file: { directory: () => topologyFiles(topology, cpus, cpu) } }],
    ['cache', { exists, file: { directory: () => caches(topology, cpus, cpu) } }],
  ];
}

/** /sys/devices/system/cpu */
export function cpuFiles(topology: CpuidTopology, cpus: CpuSet): MachineFiles {
  const list = (members: readonly Cpu[]): string => formatCpuList(members.map(({ id }) => id));
  const offline = (): Cpu[] => {
    const online = new Set(cpus.online());
    return cpus.all.filter((cpu) => !online.has(cpu));
  };
  const hasSiblings = cpus.all.some(({ thread }) => thread > 0);
  const khz = 1000 * topology.spec.timebase.megahertz('core');
  const policies = (): MachineFiles =>
    cpus.all.map(({ id }) => [`policy${id}`, { directory: () => frequencyPolicy(id, khz) }]);
  return [
    ...lines({
      possible: list(cpus.all),
      present: list(cpus.all),
      isolated: '',
      kernel_max: limits.cpus - 1,
      'smt/active': Number(hasSiblings),
      'smt/control': hasSiblings ? 'on' : 'notsupported',
    }),
    ['online', liveLine(() => list(cpus.online()))],
    ['offline', liveLine(() => list(offline()))],
    ['cpufreq', { directory: policies }],
    ...cpus.all.map((cpu): [string, MachineFile] => [`cpu${cpu.id}`, { directory: () => oneCpu(topology, cpus, cpu) }]),
  ];
}

import { freemem, totalmem } from 'node:os';
import { groupBy } from '../../../base/collections';
import { formatCpuList } from '../../../base/input/cpu-list';
import type { Cpu } from '../../../pmu/topology';
import type { CpuSet } from '../cpus/cpu-set';
import { lines, liveLine, type MachineFile, type MachineFiles } from '../machine-files';

const [LOCAL_DISTANCE, REMOTE_DISTANCE] = [10, 21];

/** The program uses the host's memory, as /proc/meminfo shows, so each node reports an equal share of that. */
function meminfo(node: number, nodes: number): string {
  const kib = (bytes: number): number => Math.floor(bytes / nodes / 1024);
  const [total, free] = [kib(totalmem()), kib(freemem())];
  return Object.entries({ MemTotal: total, MemFree: free, MemUsed: total - free })
    .map(([name, value]) => `Node ${node} ${`${name}:`.padEnd(16)}${String(value).padStart(8)} kB\n`)
    .join('');
}

function oneNode(cpus: CpuSet, node: number, members: readonly Cpu[], nodes: readonly number[]): MachineFiles {
  return [
    ...cpus.files(members, 'cpulist', 'cpumap'),
    ...lines({ distance: nodes.map((other) => (other === node ? LOCAL_DISTANCE : REMOTE_DISTANCE)).join(' ') }),
    ['meminfo', { read: () => meminfo(node, nodes.length) }],
    ...members.map(({ id }): [string, MachineFile] => [`cpu${id}`, { link: `../../cpu/cpu${id}` }]),
  ];
}

/** /sys/devices/system/node, with a node for each socket. */
export function nodeFiles(cpus: CpuSet): MachineFiles {
  const bySocket = groupBy(cpus.all, ({ socket }) => socket);
  const nodes = [...bySocket.keys()];
  const all = formatCpuList(nodes);
  const withCpus = (): number[] => nodes.filter((node) => cpus.online(bySocket.get(node)).length > 0);
  return [
    ...lines({ possible: all, online: all, has_memory: all, has_normal_memory: all }),
    ['has_cpu', liveLine(() => formatCpuList(withCpus()))],
    ...[...bySocket].map(([node, members]): [string, MachineFile] => [
      `node${node}`,
      { directory: () => oneNode(cpus, node, members, nodes) },
    ]),
  ];
}

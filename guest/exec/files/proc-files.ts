import { randomUUID } from 'node:crypto';
import { cached, range } from '../../../base/collections';
import { formatCpuList } from '../../../base/input/cpu-list';
import { hexDigits } from '../../../base/numbers';
import type { MachineSpec } from '../../../machines/machine-spec';
import { pathBytes } from '../../kernel/abi/bytes';
import { Errno } from '../../kernel/abi/errno';
import { formatMask } from '../../kernel/cpus/cpu-set';
import { asVirtualFile } from '../../kernel/machine-files';
import type { Task } from '../../kernel/task';
import type { VirtualFile } from '../../kernel/virtual-file';
import type { Channel } from '../channel/channel';
import type { Tasks } from '../tasks';
import type { TreeFiles } from './dentry';
import type { FileOverride } from './open-calls';

/** Matches the `processor` field of /proc/PID/stat. The group holds the 36 fields between the name and it. */
const BEFORE_PROCESSOR = /(\) (?:[^ )]+ ){36})\d+/;

export const nodeCount = ({ cpus }: MachineSpec): number => Math.max(...cpus.map(({ socket }) => socket)) + 1;

/** The fields of /proc/PID/stat that follow the name: the state, the parent, the process group and so on. */
export const statFields = (channel: Channel, tid: number): string[] | undefined =>
  channel
    .readFile(`/proc/${tid}/stat`)
    ?.replace(/^.*\) /s, '')
    .split(' ');

function status(text: string, { affinity }: Task, spec: MachineSpec, capabilities: bigint): string {
  const nodes = range(nodeCount(spec));
  const shown = new Map([
    ...['Uid', 'Gid'].map((key) => [key, '0\t0\t0\t0'] as const),
    ['Groups', ' '],
    ...['CapPrm', 'CapEff'].map((key) => [key, hexDigits(capabilities, 16)] as const),
    ['Cpus_allowed', formatMask(affinity, spec.cpus.length)],
    ['Cpus_allowed_list', formatCpuList(affinity)],
    ['Mems_allowed', formatMask(nodes, 64)],
    ['Mems_allowed_list', formatCpuList(nodes)],
  ]);
  return text.replace(/^(\w+):\t.*$/gm, (line, key: string) =>
    shown.has(key) ? `${key}:\t${shown.get(key) ?? ''}` : line,
  );
}

/** Overrides /proc/PID/status and /proc/PID/stat, to show root's identity and the task's simulated CPUs. */
export function taskFiles(tasks: Tasks, spec: MachineSpec, capabilities: bigint): FileOverride {
  const made = new WeakMap<Task, Map<string, VirtualFile>>();
  return (path) => {
    const [, tid, name] = /^\/proc\/(?:\d+\/task\/)?(\d+)\/(status|stat)$/.exec(path) ?? [];
    const task = tasks.get(Number(tid));
    if (!task) return undefined;
    const read = (): Buffer => {
      const text = tasks.channel.readFile(path);
      if (text === undefined) throw new Errno('ESRCH');
      return pathBytes(
        name === 'status'
          ? status(text, task, spec, capabilities)
          : text.replace(BEFORE_PROCESSOR, (_all, before: string) => `${before}${task.cpu}`),
      );
    };
    return cached(
      cached(made, task, () => new Map<string, VirtualFile>()),
      path,
      () => asVirtualFile(path, { read }),
    );
  };
}

/** The boot ID does not come from the seed, because its purpose is to differ in every run. */
export const bootFiles = (): TreeFiles => [['/proc/sys/kernel/random/boot_id', `${randomUUID()}\n`]];

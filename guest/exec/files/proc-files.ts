import { randomUUID } from 'node:crypto';
import { cached, range } from '../../../base/collections';
import { formatCpuList } from '../../../base/input/cpu-list';
import type { MachineSpec } from '../../../machines/machine-spec';
import { pathBytes } from '../channel/bytes';
import { Errno } from '../../kernel/errno';
import type { Task } from '../../kernel/extension';
import { formatMask } from '../../kernel/linux/cpu-set';
import type { Tasks } from '../tasks';
import type { Substitute } from './open-calls';
import { type ServedFile, servedLive } from './served-file';
import type { TreeFiles } from './tree';

/** In `stat`, the fields from the state up to the CPU. */
const BEFORE_PROCESSOR = /(\) (?:[^ )]+ ){36})\d+/;

export const nodeCount = ({ cpus }: MachineSpec): number => Math.max(...cpus.map(({ socket }) => socket)) + 1;

function status(text: string, { affinity }: Task, spec: MachineSpec): string {
  const nodes = range(nodeCount(spec));
  const shown = new Map([
    ['Cpus_allowed', formatMask(affinity, spec.cpus.length)],
    ['Cpus_allowed_list', formatCpuList(affinity)],
    ['Mems_allowed', formatMask(nodes, 64)],
    ['Mems_allowed_list', formatCpuList(nodes)],
  ]);
  return text.replace(/^(\w+):\t.*$/gm, (line, key: string) =>
    shown.has(key) ? `${key}:\t${shown.get(key) ?? ''}` : line,
  );
}

/** A task's `status` and `stat`, with its simulated CPUs in place of the host's. */
export function taskFiles(tasks: Tasks, spec: MachineSpec): Substitute {
  const made = new WeakMap<Task, Map<string, ServedFile>>();
  return (path) => {
    const [, tid, name] = /^\/proc\/(?:\d+\/task\/)?(\d+)\/(status|stat)$/.exec(path) ?? [];
    const task = tasks.get(Number(tid));
    if (!task) return undefined;
    const read = (): Buffer => {
      const text = tasks.channel.readFile(path);
      if (text === undefined) throw new Errno('ESRCH');
      return pathBytes(
        name === 'status'
          ? status(text, task, spec)
          : text.replace(BEFORE_PROCESSOR, (_all, before: string) => `${before}${task.cpu}`),
      );
    };
    return cached(
      cached(made, task, () => new Map<string, ServedFile>()),
      path,
      () => servedLive(path, { read }),
    );
  };
}

/** Not from the seed: it is there to tell one run from every other. */
export const bootFiles = (): TreeFiles => [['/proc/sys/kernel/random/boot_id', `${randomUUID()}\n`]];

import { existsSync } from 'node:fs';
import { range } from '../../../base/collections';
import type { SimulatedMachine } from '../../../sim';
import { ints } from '../../kernel/abi/bytes';
import { Errno } from '../../kernel/abi/errno';
import { nodeCount } from '../files/proc-files';
import { rulesFor, type Syscall, type SyscallOutcome, type SyscallRule } from '../syscalls/syscall';
import type { Tasks, Tracee } from '../tasks';

const policyFlags = { node: 1, allowedNodes: 4 } as const;
const MOST_NODE_BITS = 32_768n;

/** A bitmap, padded to a whole number of `long`s. */
function bitmap(members: readonly number[], bits: number): Buffer {
  const bytes = Buffer.alloc(Math.ceil(bits / 64) * 8);
  for (const member of members) bytes[member >> 3] = (bytes[member >> 3] ?? 0) | (1 << (member & 7));
  return bytes;
}

/** CPU affinity and NUMA policy refer to the simulated CPUs and nodes. No task is pinned on the host. */
export function affinityRules(tasks: Tasks, machine: SimulatedMachine): SyscallRule[] {
  const { cpus } = machine.spec;
  const nodeOf = ({ cpu }: Tracee): number => cpus.find(({ id }) => id === cpu)?.socket ?? 0;

  /** Returns undefined for a host process that is not part of this run. */
  function taskNamed(call: Syscall): Tracee | undefined {
    const task = call.int(0) === 0 ? call.task : tasks.get(call.int(0));
    if (!task && !existsSync(`/proc/${call.int(0)}`)) throw new Errno('ESRCH');
    return task;
  }

  function get(call: Syscall): SyscallOutcome {
    const maskBytes = call.int(1) >>> 0;
    if (maskBytes * 8 < cpus.length || maskBytes % 8 !== 0) throw new Errno('EINVAL');
    const mask = bitmap(taskNamed(call)?.affinity ?? machine.faults.bus.onlineCpus(), cpus.length);
    call.task.write(call.arg(2), mask);
    return mask.length;
  }

  function set(call: Syscall): SyscallOutcome {
    const mask = call.task.read(call.arg(2), Math.min(call.int(1) >>> 0, bitmap([], cpus.length).length));
    const task = taskNamed(call);
    if (!task) throw new Errno('EPERM');
    const allowed = machine.faults.bus.onlineCpus().filter((cpu) => (mask[cpu >> 3] ?? 0) & (1 << (cpu & 7)));
    if (allowed.length === 0) throw new Errno('EINVAL');
    task.setAffinity(allowed);
    return 0;
  }

  function getCpu({ task, args: [cpu, node] }: Syscall): SyscallOutcome {
    if (cpu !== 0n) task.write(cpu, ints(task.cpu));
    if (node !== 0n) task.write(node, ints(nodeOf(task)));
    return 0;
  }

  /** Always reports the default policy, with memory on the task's own node. */
  function memoryPolicy(call: Syscall): SyscallOutcome {
    const { task, args } = call;
    const [[mode, mask, bits], flags, nodes] = [args, call.int(4), nodeCount(machine.spec)];
    if (mask !== 0n && (bits < nodes || bits > MOST_NODE_BITS)) throw new Errno('EINVAL');
    if (mode !== 0n) task.write(mode, ints(flags & policyFlags.node ? nodeOf(task) : 0));
    if (mask !== 0n) task.write(mask, bitmap(flags & policyFlags.allowedNodes ? range(nodes) : [], Number(bits) - 1));
    return 0;
  }

  return [
    { call: 'sched_getaffinity', handle: get },
    { call: 'sched_setaffinity', handle: set },
    { call: 'getcpu', handle: getCpu },
    // With rseq, the C library would read the host's CPU number without making a system call.
    { call: 'rseq', handle: 'ENOSYS' },
    { call: 'get_mempolicy', handle: memoryPolicy },
    ...rulesFor('success', 'mbind', 'set_mempolicy', 'migrate_pages'),
  ];
}

import { failure } from '../../kernel/abi/errno';
import type { Task } from '../../kernel/task';
import type { Tasks } from '../tasks';
import type { Syscall, SyscallOutcome, SyscallRule } from './syscall';

const PRIO_PROCESS = 0;
const [LEAST_NICE, MOST_NICE] = [-20, 19];
/** getpriority returns this minus the nice value, so that its result is never negative. */
const NICE_OFFSET = 20;

/** Root may raise its priority, which the host would refuse. A priority has no effect on the simulated machine. */
export function priorityRules(tasks: Tasks): SyscallRule[] {
  const nice = new WeakMap<Task, number | undefined>();
  tasks.listeners.push({ started: (task, parent) => void nice.set(task, parent && nice.get(parent)) });
  const targetOf = (call: Syscall): Task | undefined =>
    call.int(0) === PRIO_PROCESS ? tasks.get(call.int(1) || call.task.tid) : undefined;

  function set(call: Syscall): SyscallOutcome {
    const task = targetOf(call);
    if (task) nice.set(task, Math.min(Math.max(call.int(2), LEAST_NICE), MOST_NICE));
    return task && 0;
  }

  function get(call: Syscall): SyscallOutcome {
    const task = targetOf(call);
    const value = task && nice.get(task);
    return value === undefined ? undefined : NICE_OFFSET - value;
  }

  return [
    { call: 'setpriority', handle: set },
    { call: 'getpriority', handle: get },
    { call: 'sched_setscheduler', handle: () => ({ after: (result) => (result === failure('EPERM') ? 0 : result) }) },
  ];
}

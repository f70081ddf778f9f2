import { mmapFlags } from '../../kernel/abi/flags';
import type { Subsystem } from '../../kernel/subsystem';
import type { MemoryArea } from '../../kernel/task';
import type { Tasks, Tracee } from '../tasks';
import { ANY_BIT, type Syscall, type SyscallRule } from './syscall';

const PR_SET_NAME = 15;
const MAPS_LINE = /^(\w+)-(\w+) (.)(.)(.)(.) (\w+) (\w+):(\w+) (\d+) *(.*)$/gm;
/** This page is in every process's list, but no process maps it. */
const VSYSCALL = '[vsyscall]';

/** Tells the subsystems when a task maps memory or changes its name. The host kernel carries out the calls. */
export class TaskChanges {
  constructor(
    private readonly subsystems: readonly Subsystem[],
    private readonly tasks: Tasks,
  ) {}

  rules(): SyscallRule[] {
    const isCode = (call: Syscall): boolean => (call.int(2) & mmapFlags.execute) !== 0;
    const mapping = (
      call: Syscall,
      code: boolean,
      rangeOf: (result: bigint) => readonly [bigint, bigint],
    ): undefined => {
      if (!call.task.isOwnCall(call.name) || !this.subsystems.some((each) => each.wantsMappings?.(call.task, code)))
        return;
      call.onSuccess = (result) => {
        const [start, bytes] = rangeOf(result);
        this.mapped(call.task, (area) => area.start < start + bytes && area.end > start);
      };
    };
    const naming = (call: Syscall, task: Tracee | undefined): undefined => {
      if (task && call.task.isOwnCall(call.name))
        call.onSuccess = () => this.subsystems.forEach((each) => each.renamed?.(call.task, task));
    };
    const namedByFile = ({ strings: [link = ''] }: Syscall): Tracee | undefined =>
      this.tasks.get(Number(/^\/proc\/(?:\d+\/task\/)?(\d+)\/comm$/.exec(link)?.[1]));
    return [
      // The later rules for mmap need the descriptor.
      {
        call: 'mmap',
        descriptors: [4],
        always: true,
        handle: (call) => mapping(call, isCode(call), (start) => [start, call.arg(1)]),
      },
      { call: 'mprotect', handle: (call) => mapping(call, isCode(call), () => [call.arg(0), call.arg(1)]) },
      { call: 'brk', when: [0, ANY_BIT], handle: (call) => mapping(call, false, (end) => [end - 1n, 1n]) },
      { call: 'prctl', handle: (call) => naming(call, call.int(0) === PR_SET_NAME ? call.task : undefined) },
      { call: 'write', descriptors: [0], handle: (call) => naming(call, namedByFile(call)) },
    ];
  }

  /** Reports those of a task's areas that `isNew` accepts. After an execve, that is all of them. */
  mapped(task: Tracee, isNew: (area: MemoryArea) => boolean = () => true): void {
    const listeners = this.subsystems.filter((each) => [true, false].some((code) => each.wantsMappings?.(task, code)));
    if (listeners.length === 0) return;
    const areas = this.areasOf(task).filter((area) => area.path !== VSYSCALL && isNew(area));
    for (const listener of listeners) listener.mapped?.(task, areas);
  }

  private areasOf({ tid }: Tracee): MemoryArea[] {
    const text = this.tasks.channel.readFile(`/proc/${tid}/maps`) ?? '';
    return [...text.matchAll(MAPS_LINE)].map(
      ([, start, end, read, write, execute, sharing, offset, major, minor, inode, path]) => ({
        start: BigInt(`0x${start}`),
        end: BigInt(`0x${end}`),
        protection:
          (read === 'r' ? mmapFlags.read : 0) |
          (write === 'w' ? mmapFlags.write : 0) |
          (execute === 'x' ? mmapFlags.execute : 0),
        isShared: sharing === 's',
        offset: BigInt(`0x${offset}`),
        device: [Number(`0x${major}`), Number(`0x${minor}`)],
        inode: BigInt(inode ?? 0),
        path: path ?? '',
      }),
    );
  }
}

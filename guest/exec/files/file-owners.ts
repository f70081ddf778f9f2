import { constants } from 'node:fs';
import { cached } from '../../../base/collections';
import { ioSignal, type PollReason } from '../../kernel/abi/siginfo';
import type { VirtualFile } from '../../kernel/virtual-file';
import type { Syscall, SyscallOutcome, SyscallRule } from '../syscalls/syscall';
import type { Tasks, Tracee } from '../tasks';
import type { BackingFiles } from './backing-files';
import { statFields } from './proc-files';

const commands = { getFlags: 3, setFlags: 4, setOwner: 8, setSignal: 10, setOwnerEx: 15 };
const ownerKinds = { thread: 0, process: 1, group: 2 };
const [O_ASYNC, FIOASYNC] = [0o20000, 0x5452];

interface FileOwner {
  /** The descriptor on which O_ASYNC was set, if it is set. */
  descriptor?: number | undefined;
  signal: number;
  kind: number;
  id: number;
}

/**
 * Signal-driven I/O on anonymous files. The host kernel keeps the owner and the signal, but never sees O_ASYNC, since
 * it would signal whenever pmulab touches the FIFO.
 */
export class FileOwners {
  private readonly owners = new WeakMap<VirtualFile, FileOwner>();

  constructor(
    private readonly backingFiles: BackingFiles,
    private readonly tasks: Tasks,
  ) {}

  rules(): SyscallRule[] {
    const onOwner = (
      name: 'fcntl' | 'ioctl',
      handle: (call: Syscall, owner: FileOwner) => SyscallOutcome,
    ): SyscallRule => ({
      call: name,
      descriptors: [0],
      handle: (call) => {
        const file = this.backingFiles.at(call.strings[0] ?? '');
        if (!file || !this.backingFiles.isAnonymous(file)) return undefined;
        return handle(
          call,
          cached(this.owners, file, () => ({ signal: 0, kind: ownerKinds.process, id: 0 })),
        );
      },
    });
    return [onOwner('fcntl', fcntl), onOwner('ioctl', ioctl)];
  }

  signal(file: VirtualFile, reason: PollReason): void {
    const owner = this.owners.get(file);
    if (owner?.descriptor === undefined) return;
    const info = ioSignal(owner.signal, reason, owner.descriptor);
    for (const task of this.tasksOf(owner)) task.signal(info, owner.kind !== ownerKinds.thread);
  }

  private tasksOf({ kind, id }: FileOwner): Tracee[] {
    const { tasks } = this;
    if (kind !== ownerKinds.group) return [tasks.get(id) ?? []].flat();
    return tasks.all().filter(({ tid, pid }) => tid === pid && Number(statFields(tasks.channel, pid)?.[2]) === id);
  }
}

function fcntl(call: Syscall, owner: FileOwner): SyscallOutcome {
  const [command, value] = [call.int(1), call.int(2)];
  if (command === commands.getFlags)
    return { after: (flags) => Number(flags) | constants.O_RDWR | (owner.descriptor === undefined ? 0 : O_ASYNC) };
  call.onSuccess = () => {
    if (command === commands.setFlags) owner.descriptor = value & O_ASYNC ? call.int(0) : undefined;
    if (command === commands.setSignal) owner.signal = value;
    if (command === commands.setOwner)
      [owner.kind, owner.id] = [ownerKinds[value < 0 ? 'group' : 'process'], Math.abs(value)];
    if (command !== commands.setOwnerEx) return;
    const given = call.task.read(call.arg(2), 8);
    [owner.kind, owner.id] = [given.readInt32LE(), given.readInt32LE(4)];
  };
  return command === commands.setFlags ? { args: { 2: value & ~O_ASYNC } } : undefined;
}

function ioctl(call: Syscall, owner: FileOwner): SyscallOutcome {
  if (call.int(1) !== FIOASYNC) return undefined;
  owner.descriptor = call.task.read(call.arg(2), 4).readInt32LE() === 0 ? undefined : call.int(0);
  return 0;
}

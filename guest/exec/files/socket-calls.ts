import { cString } from '../../kernel/abi/bytes';
import { Errno } from '../../kernel/abi/errno';
import { ANY_BIT, type Syscall, type SyscallOutcome, type SyscallRule } from '../syscalls/syscall';
import type { FileSystem } from './file-system';
import { hostPath, refuseChange } from './redirect';

const AF_UNIX = 1;
const FAMILY_BYTES = 2;
const ADDRESS_BYTES = 110;

/** Redirects the path of a Unix socket, so that a daemon binds in the private /run and cannot reach the host's. */
function redirect(files: FileSystem, call: Syscall, index: number): SyscallOutcome {
  const { task } = call;
  const bytes = call.int(index + 1);
  if (bytes <= FAMILY_BYTES || bytes > ADDRESS_BYTES) return undefined;
  const address = task.read(call.arg(index), bytes);
  const [given = ''] = address.toString('latin1', FAMILY_BYTES).split('\0');
  if (address.readUInt16LE() !== AF_UNIX || given === '') return undefined;
  const directory = given.startsWith('/') ? '' : (files.channel.readLink(`/proc/${task.tid}/cwd`) ?? '');
  const resolved = files.resolver.resolve(task, directory, given, call.name !== 'bind');
  if (call.name === 'bind') refuseChange(resolved, 'EADDRINUSE', 'EACCES');
  const path = hostPath(files, resolved);
  if (path === undefined) return undefined;
  const changed = Buffer.concat([address.subarray(0, FAMILY_BYTES), cString(path)]);
  if (changed.length > ADDRESS_BYTES) throw new Errno('ENAMETOOLONG');
  return { args: { [index]: changed, [index + 1]: changed.length } };
}

export const socketRules = (files: FileSystem): SyscallRule[] => [
  { call: 'bind', handle: (call) => redirect(files, call, 1) },
  { call: 'connect', handle: (call) => redirect(files, call, 1) },
  { call: 'sendto', when: [4, ANY_BIT], handle: (call) => redirect(files, call, 4) },
];

import { ANY_BIT, type Call, type Outcome, type Rule } from '../call';
import { calls } from '../call-numbers';
import { cString } from '../channel/bytes';
import { Errno } from '../../kernel/errno';
import type { FileSystem } from './file-system';
import { hostPath, refuseChange } from './redirect';

const AF_UNIX = 1;
const FAMILY_BYTES = 2;
const ADDRESS_BYTES = 110;

/** A Unix socket has a path too: a daemon's belongs in the private /run, and the host's are out of reach there. */
function redirect(files: FileSystem, call: Call, index: number): Outcome {
  const { task } = call;
  const bytes = call.int(index + 1);
  if (bytes <= FAMILY_BYTES || bytes > ADDRESS_BYTES) return undefined;
  const address = task.read(call.arg(index), bytes);
  const [given = ''] = address.toString('latin1', FAMILY_BYTES).split('\0');
  if (address.readUInt16LE() !== AF_UNIX || given === '') return undefined;
  const directory = given.startsWith('/') ? '' : (files.channel.readLink(`/proc/${task.tid}/cwd`) ?? '');
  const place = files.resolver.resolve(task, directory, given, call.number !== calls.bind);
  if (call.number === calls.bind) refuseChange(place, 'EADDRINUSE', 'EACCES');
  const path = hostPath(files, place);
  if (path === undefined) return undefined;
  const changed = Buffer.concat([address.subarray(0, FAMILY_BYTES), cString(path)]);
  if (changed.length > ADDRESS_BYTES) throw new Errno('ENAMETOOLONG');
  return { args: { [index]: changed, [index + 1]: changed.length } };
}

export const socketRules = (files: FileSystem): Rule[] => [
  { call: calls.bind, serve: (call) => redirect(files, call, 1) },
  { call: calls.connect, serve: (call) => redirect(files, call, 1) },
  { call: calls.sendto, when: [4, ANY_BIT], serve: (call) => redirect(files, call, 4) },
];

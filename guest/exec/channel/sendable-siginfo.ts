import { constants } from 'node:os';
import { ints, longs } from '../../kernel/abi/bytes';
import { SI_SIGIO } from '../../kernel/abi/siginfo';

const offsets = { errno: 4, code: 8, fields: 16 };

/**
 * Only Linux itself may send a signal with a positive `si_code`, so that code travels in `si_errno`, and the supervisor
 * puts it back on delivery. The engine delivers signals itself, and does the same if `si_errno` is negative.
 */
export function sendableSiginfo(given: Buffer, isForEngine: boolean): Buffer {
  const [info, code] = [Buffer.from(given), given.readInt32LE(offsets.code)];
  if (code > 0) ints(isForEngine ? -code : code, SI_SIGIO).copy(info, offsets.errno);
  // Valgrind gives up on a SIGTRAP that names no sender, so a sender is put before its own fields.
  if (isForEngine && info.readInt32LE() === constants.signals.SIGTRAP)
    Buffer.concat([longs(process.pid), given.subarray(offsets.fields)]).copy(info, offsets.fields);
  return info;
}

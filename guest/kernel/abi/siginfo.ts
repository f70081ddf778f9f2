import { constants } from 'node:os';
import { ints, longs } from './bytes';

const SIGINFO_BYTES = 128;
const { SIGIO, SIGTRAP } = constants.signals;
export const SI_SIGIO = -5;
const [SI_KERNEL, TRAP_PERF] = [0x80, 6];
/** For each reason, `si_code` (POLL_IN or POLL_HUP), and the bits of `poll` that make up `si_band`. */
const pollReasons = { readable: { code: 1, band: 0x41 }, hangUp: { code: 6, band: 0x18 } };
/** SIGILL, SIGTRAP, SIGBUS, SIGFPE, SIGSEGV, SIGCHLD and SIGSYS give `si_code` a meaning of their own. */
const HAS_OWN_CODES = [4, 5, 7, 8, 11, 17, 31];

export type PollReason = keyof typeof pollReasons;

const siginfo = (signal: number, code: number, ...fields: Buffer[]): Buffer =>
  Buffer.concat([ints(signal, 0, code, 0), ...fields], SIGINFO_BYTES);

/** The `siginfo_t` that the owner of a file with O_ASYNC gets. `signal` is that of F_SETSIG, which is 0 by default. */
export function ioSignal(signal: number, reason: PollReason, descriptor: number): Buffer {
  if (signal === 0) return siginfo(SIGIO, SI_KERNEL);
  const { code, band } = pollReasons[reason];
  return siginfo(signal, HAS_OWN_CODES.includes(signal) ? SI_SIGIO : code, longs(band), ints(descriptor));
}

/** The `siginfo_t` of an event that has `sigtrap`. */
export const perfTrap = (address: bigint, data: bigint, type: number): Buffer =>
  siginfo(SIGTRAP, TRAP_PERF, longs(address, data), ints(type));

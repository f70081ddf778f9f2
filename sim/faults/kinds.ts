import { cpuOffline, deadBox } from './missing-hardware';
import type { FaultKind } from './fault';
import { errata } from './intel/errata';
import { dirtyStart, leftFrozen, strayStatus, watchdogResidue } from './stale-state';
import { accessTime, foreignNmi, latePmi, lostEnable } from './run-time';
import { firmwareCounter, foreignRewrite, nmiWatchdog } from './other-owners';
import { allowlist, dropWrite, failAccess, lockdown, reservedWrites } from './refusals';

/**
 * In the order in which they are injected, whatever order they are given in: what the hardware is like, then what was
 * left in it, then its live owners. An access meets the rest from first to last.
 */
export const faultKinds: readonly FaultKind[] = [
  ...errata,
  deadBox,
  dirtyStart,
  leftFrozen,
  watchdogResidue,
  strayStatus,
  nmiWatchdog,
  accessTime,
  failAccess,
  dropWrite,
  lockdown,
  allowlist,
  reservedWrites,
  firmwareCounter,
  foreignRewrite,
  lostEnable,
  cpuOffline,
  latePmi,
  foreignNmi,
];

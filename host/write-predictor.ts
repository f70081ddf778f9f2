import { type DeviceFileKind, type DeviceBus, forbidsMsrWrites, ifPossible, lockdownLevel, paths, toBusError, type System } from '../driver/linux';
import { cached, lazy } from '../base/collections';
import { describeTarget, type WriteTarget } from '../pmu/bus/target';

/** The bits of a register that a write would change. It throws the error of a write that would be refused. */
export type WritePredictor = (at: WriteTarget) => bigint;

export const allowEveryWrite: WritePredictor = () => -1n;

/** What Linux would do with a write, from its settings and the files' permissions. It makes none. */
export function hostWritePredictor(system: System, devices: DeviceBus): WritePredictor {
  const isLockedDown = lockdownLevel(system) !== undefined;
  const isSwitchedOff = forbidsMsrWrites(system);
  const allowlist = lazy(() => ifPossible(() => system.allowlist()));
  const permissions = new Map<string, boolean>();
  return (at) => {
    const device: DeviceFileKind = at.space === 'msr' ? devices.msrDriver(at.cpu) : 'pci';
    const path = at.space === 'msr' ? paths.msr(at.cpu, device) : paths.pciConfig(at.pciFunction);
    const refuse = (code: string): unknown => toBusError(system, device, 'write', describeTarget(at), { code });
    if (!cached(permissions, path, () => system.mayWrite(path)))
      throw toBusError(system, device, 'open', `${path} for writing`, { code: 'EACCES' });
    if (at.space === 'pci' || device !== 'msr_safe') {
      if (isLockedDown || (device === 'msr' && isSwitchedOff)) throw refuse('EPERM');
      return -1n;
    }
    // Only root may read the allowlist, as a rule. Without it there is no telling.
    const mask = allowlist() ? (allowlist()?.get(at.address) ?? 0n) : -1n;
    if (mask === 0n) throw refuse('EACCES');
    return mask;
  };
}

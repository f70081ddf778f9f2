import { errorCode } from '../../base/input/text-file';
import { BusError, type BusErrorCode } from '../../pmu/bus/bus';
import { forbidsMsrWrites, lockdownLevel, paths } from './kernel';
import type { System } from './system';

export type DeviceFileKind = 'msr' | 'msr_safe' | 'cpuid' | 'pci' | 'memory';
export type FileOperation = 'open' | 'read' | 'write' | 'map';

type Causes = Partial<Record<BusErrorCode, string>>;

const NEEDS_ROOT = 'permission denied; run as root';
const ANY_DEVICE: Causes = { EACCES: NEEDS_ROOT, ENXIO: 'the CPU is offline' };
const CODES: readonly BusErrorCode[] = ['EIO', 'ENOENT', 'ENXIO', 'EACCES', 'EPERM', 'EINVAL'];

const noModule = (name: string): string =>
  `the CPU is offline, or the module is not loaded; run 'sudo modprobe ${name}'`;

/** What each of Linux's errors means for one kind of access. */
function causes(system: System, device: DeviceFileKind, action: FileOperation): Causes {
  const lockdown = lockdownLevel(system) && 'the kernel is locked down';
  if (device === 'cpuid') return { ENOENT: noModule(device) };
  if (device === 'pci') return { ENOENT: 'there is no such function', EPERM: lockdown };
  if (device === 'memory') {
    const claimed = "a driver has claimed the memory; boot with 'iomem=relaxed'";
    return { ENOENT: 'this kernel has none', EPERM: lockdown ?? (action === 'map' ? claimed : NEEDS_ROOT) };
  }
  if (action === 'open') return { ENOENT: noModule('msr'), EPERM: 'it needs CAP_SYS_RAWIO; run as root' };
  const switchedOff = forbidsMsrWrites(system) ? `${paths.allowWrites} is off` : undefined;
  return {
    EIO: 'the processor raised #GP',
    EPERM: lockdown ?? switchedOff,
    ...(device === 'msr_safe' && { EACCES: "msr-safe's allowlist does not permit it" }),
  };
}

/** An error of Linux's as the bus's, with its cause. Any other error is given back as it is. */
export function toBusError(system: System, device: DeviceFileKind, action: FileOperation, what: string, error: unknown): unknown {
  const given = errorCode(error);
  if (given === undefined || error instanceof BusError) return error;
  const code = CODES.find((each) => each === given);
  const cause = code ? (causes(system, device, action)[code] ?? ANY_DEVICE[code]) : given;
  return new BusError(code ?? 'EIO', `cannot ${action} ${what}${cause === undefined ? '' : `: ${cause}`}`);
}

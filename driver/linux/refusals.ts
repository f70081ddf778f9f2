import { errorCode } from '../../base/input/text-file';
import { BusError, type BusErrorCode } from '../../pmu/bus/bus';
import { HostBusError, type RefusalCause } from './host-errors';
import { forbidsMsrWrites, lockdownLevel, paths } from './kernel';
import type { System } from './system';

export type DeviceFileKind = 'msr' | 'msr_safe' | 'cpuid' | 'pci' | 'memory';
export type FileOperation = 'open' | 'read' | 'write' | 'map';

interface Explanation {
  readonly text: string;
  readonly cause?: RefusalCause;
}

type Explanations = Partial<Record<BusErrorCode, Explanation>>;

const NEEDS_ROOT: Explanation = { text: 'permission denied; run as root', cause: 'permissions' };
const NEEDS_RAWIO: Explanation = { text: 'it needs CAP_SYS_RAWIO; run as root', cause: 'permissions' };
const CLAIMED: Explanation = { text: "a driver has claimed the memory; boot with 'iomem=relaxed'", cause: 'memory' };
const NOT_LISTED: Explanation = { text: "msr-safe's allowlist does not permit it", cause: 'allowlist' };
const LOCKED_DOWN: Explanation = { text: 'the kernel is locked down', cause: 'lockdown' };
const ANY_DEVICE: Explanations = { EACCES: NEEDS_ROOT, ENXIO: { text: 'the CPU is offline' } };
const CODES: readonly BusErrorCode[] = ['EIO', 'ENOENT', 'ENXIO', 'EACCES', 'EPERM', 'EINVAL'];

const noModule = (name: string): Explanation => ({
  text: `the CPU is offline, or the module is not loaded; run 'sudo modprobe ${name}'`,
  cause: 'module',
});

/** What each of Linux's errors means for one kind of access. */
function explanations(system: System, device: DeviceFileKind, operation: FileOperation): Explanations {
  const lockdown = lockdownLevel(system) === undefined ? undefined : LOCKED_DOWN;
  if (device === 'cpuid') return { ENOENT: noModule(device) };
  if (device === 'pci') return { ENOENT: { text: 'there is no such function' }, EPERM: lockdown };
  if (device === 'memory')
    return {
      ENOENT: { text: 'this kernel has none' },
      EPERM: lockdown ?? (operation === 'map' ? CLAIMED : NEEDS_ROOT),
    };
  if (operation === 'open') return { ENOENT: noModule('msr'), EPERM: NEEDS_RAWIO };
  return {
    EIO: { text: 'the processor raised #GP' },
    EPERM:
      lockdown ??
      (forbidsMsrWrites(system) ? { text: `${paths.allowWrites} is off`, cause: 'allow-writes' } : undefined),
    ...(device === 'msr_safe' && { EACCES: NOT_LISTED }),
  };
}

/** Turns the error of a system call into a `BusError` that names the cause. Any other error is returned unchanged. */
export function toBusError(
  system: System,
  device: DeviceFileKind,
  operation: FileOperation,
  what: string,
  error: unknown,
): unknown {
  const given = errorCode(error);
  if (given === undefined || error instanceof BusError) return error;
  const code = CODES.find((each) => each === given);
  const why = code ? (explanations(system, device, operation)[code] ?? ANY_DEVICE[code]) : { text: given };
  return new HostBusError(code ?? 'EIO', `cannot ${operation} ${what}${why ? `: ${why.text}` : ''}`, why?.cause);
}

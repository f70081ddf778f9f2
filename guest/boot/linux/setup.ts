// How Linux is started: its command line, its modules and its initramfs.
import { readFileSync } from 'node:fs';
import { InputError } from '../../../base/input/input-error';
import type { MachineSpec } from '../../../machines/machine-spec';
import { guestPath } from '../../exec/setup/environment';
import { initIn } from '../build';
import { reportsClocks } from '../cpuid';
import { initramfs, type StreamKinds } from './initramfs';
import { ModuleList } from './modules';

export interface LinuxJob {
  readonly command: readonly string[];
  readonly commandLine: string;
  readonly modules: readonly string[];
  readonly streams: StreamKinds;
}

/** What the guest needs to see the host's files, with the option that builds each. */
const FILE_MODULES = new Map([
  ['virtio_pci', 'CONFIG_VIRTIO_PCI'],
  ['9pnet_virtio', 'CONFIG_NET_9P_VIRTIO'],
  ['9p', 'CONFIG_9P_FS'],
]);

/** The most that Linux takes. It drops the rest without a word. */
const MOST_COMMAND_LINE_BYTES = 2047;

/** `append` comes last, and so overrides the rest. docs/boot.md gives the reason for each word. */
export function kernelCommandLine(spec: MachineSpec, lastPciBus: number, append: string): string {
  const words = [
    ...['console=ttyS0,115200', 'earlyprintk=ttyS0,115200', 'loglevel=7'],
    ...['panic=-1', 'oops=panic', 'softlockup_panic=1', 'nmi_watchdog=panic,1'],
    ...['mitigations=off', 'rodata=off', 'cryptomgr.notests', 'no_timer_check', 'tsc=reliable'],
    'initcall_blacklist=jent_mod_init',
    ...(reportsClocks(spec) ? [] : [`tsc_early_khz=${1000 * spec.timebase.megahertz('tsc')}`]),
    'msr.allow_writes=on',
    'sysctl.kernel.perf_event_paranoid=2',
    `possible_cpus=${spec.online.length}`,
    ...(lastPciBus > 0 ? [`pci=lastbus=${lastPciBus}`] : []),
  ];
  const line = [...words, append].join(' ').trimEnd();
  const excess = Buffer.byteLength(line) - MOST_COMMAND_LINE_BYTES;
  if (excess > 0) throw new InputError(`--append is ${excess} bytes too long for the kernel's command line`);
  return line;
}

function pmuModules({ units, part }: MachineSpec): string[] {
  // Where the model has no uncore, Linux's driver would register counters that never count.
  const hasUncore = units.some(({ unit }) => unit.scope !== part.core.scope);
  return ['msr', 'cpuid', 'rapl', `${part.vendor}-cstate`, ...(hasUncore ? [`${part.vendor}-uncore`] : [])];
}

export function initramfsFor(spec: MachineSpec, job: LinuxJob, moduleFolder: string, cache: string): Buffer {
  const list = new ModuleList(moduleFolder, cache, job.commandLine);
  const lacking = [...FILE_MODULES].filter(([name]) => list.isKnown && !list.has(name)).map(([, option]) => option);
  if (lacking.length > 0)
    throw new InputError(`the guest reads the host's files by 9p, so its kernel needs ${lacking.join(' and ')}`);
  for (const each of job.modules) list.reserve(each);
  const optionalModules = [...FILE_MODULES.keys(), 'overlay', ...pmuModules(spec)].flatMap((name) => list.take(name));
  return initramfs(readFileSync(initIn(cache)), {
    ...job,
    // The host's folder for temporary files may be read-only in the guest.
    environment: { ...process.env, PATH: guestPath(), TMPDIR: undefined },
    folder: process.cwd(),
    optionalModules,
    requiredModules: job.modules.flatMap((each) => list.takeUsers(each)),
  });
}

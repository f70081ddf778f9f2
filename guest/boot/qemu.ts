// Starts QEMU, with no more rights than the user's, and says why it ended.
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { accessSync, constants } from 'node:fs';
import { join } from 'node:path';
import type { MachineSpec } from '../../machines/machine-spec';
import { ExecError } from '../exec/exec-error';
import { orUndefined } from '../exec/or-undefined';
import { isRoot, type User } from '../exec/setup/user';
import { missingProgram } from './tools';

export const MEMORY_BYTES = 2 ** 30;
const QEMU = 'qemu-system-x86_64';
const KNOWN_BUILDS = "Debian 12's qemu-system-x86 7.2, and 10.0 from its backports, are known to work";

/** The files that QEMU inherits, as descriptors 1 to 7. plugin/protocol.h has the channel's numbers. */
export interface QemuFiles {
  readonly console: number;
  readonly messages: number;
  readonly requests: number;
  readonly replies: number;
  readonly plugin: number;
  readonly image: number;
  /** Only Linux has one. */
  readonly initramfs?: number | undefined;
}

export interface QemuSettings {
  readonly spec: MachineSpec;
  readonly seed: bigint;
  readonly icountShift: number;
  readonly commandLine: string;
  /** Device numbers on PCI bus 0 for the two shares. A bare-metal image has none. */
  readonly shareDevices?: readonly number[] | undefined;
}

/** QEMU must not be slower than the guest's clock believes, or timers would be late. plugin/clock.c has the details. */
export const icountShiftFor = (nsPerStep: number): number => Math.max(0, Math.ceil(Math.log2(nsPerStep)));

/** One socket with a place for every APIC ID gives the CPUs the machine's IDs. The guest's topology comes from CPUID. */
function cpuArguments({ online, part }: MachineSpec): string[] {
  const places = Math.max(...online.map(({ apicId }) => apicId)) + 1;
  const features = `vendor=${part.vendorId},la57=off,xlevel=0x8000000a${part.vendor === 'amd' ? '' : ',svm=off'}`;
  return [
    ...['-cpu', `max,${features}`, '-smp', `1,sockets=1,cores=${places},threads=1,maxcpus=${places}`],
    ...online.slice(1).flatMap(({ apicId }) => ['-device', `max-x86_64-cpu,socket-id=0,core-id=${apicId},thread-id=0`]),
  ];
}

/** The working folder is `.`, so that no name of the user's is in an option, and its parents need not be open to QEMU. */
const shareArguments = (devices: readonly number[]): string[] =>
  [
    ['root', 'path=/,readonly=on'],
    ['work', 'path=.'],
  ].flatMap(([id = '', place = ''], index) => [
    ...['-fsdev', `local,id=${id},${place},security_model=none,multidevs=remap`],
    '-device',
    `virtio-9p-pci,id=${id},fsdev=${id},mount_tag=${id},addr=${devices[index]?.toString(16) ?? ''},ioeventfd=off,disable-legacy=on`,
  ]);

/** kvm-unit-tests expect these two devices. The second makes QEMU exit when the image writes its status to port 0xf4. */
const BARE_METAL_DEVICES = ['-device', 'pc-testdev', '-device', 'isa-debug-exit,iobase=0xf4,iosize=0x4'];

/** All but the plugin and the files to boot. */
export const machineArguments = ({ spec, seed, icountShift, commandLine, shareDevices }: QemuSettings): string[] => [
  ...['-nodefaults', '-no-user-config', '-nic', 'none', '-display', 'none', '-no-reboot'],
  ...['-sandbox', 'on,obsolete=deny,elevateprivileges=deny,spawn=deny'],
  ...['-machine', 'q35,smm=off,hpet=off,sata=off,smbus=off,i8042=off', '-m', `${MEMORY_BYTES}B`],
  ...['-accel', 'tcg,thread=single', '-icount', `shift=${icountShift},sleep=off`],
  ...['-rtc', 'base=2026-01-01,clock=vm', '-seed', String(BigInt.asUintN(64, seed))],
  ...['-chardev', 'stdio,id=console,signal=off', '-serial', 'chardev:console'],
  ...cpuArguments(spec),
  ...(shareDevices ? shareArguments(shareDevices) : BARE_METAL_DEVICES),
  ...['-append', commandLine],
];

/** QEMU dies with pmulab, even if that is killed. Root loses its capabilities, whichever user it becomes. */
function privilegeArguments({ uid, gid }: User): string[] {
  const identity = uid === 0 ? ['--bounding-set=-all'] : [`--reuid=${uid}`, `--regid=${gid}`, '--clear-groups'];
  return ['--pdeathsig=KILL', '--no-new-privs', '--inh-caps=-all', ...(isRoot() ? identity : [])];
}

export function findQemu(given: string | undefined): string {
  const candidates = given === undefined ? (process.env.PATH ?? '').split(':').map((each) => join(each, QEMU)) : [given];
  const found = candidates.find((each) => orUndefined(() => (accessSync(each, constants.X_OK), true)));
  if (found !== undefined) return found.includes('/') ? found : `./${found}`;
  throw given === undefined ? missingProgram(QEMU) : new ExecError(`--qemu: there is no program ${given}`);
}

/** Its standard input is the console's. It has a session of its own, so a terminal's signals reach only pmulab. */
export async function startQemu(
  program: string,
  user: User,
  settings: QemuSettings,
  files: QemuFiles,
): Promise<ChildProcess> {
  const { console, messages, requests, replies, plugin, image, initramfs } = files;
  const inherited = ['-plugin', '/dev/fd/5', '-kernel', '/dev/fd/6', ...(initramfs ? ['-initrd', '/dev/fd/7'] : [])];
  const child = spawn(
    'setpriv',
    [...privilegeArguments(user), '--', 'env', 'LD_PRELOAD=/dev/fd/5', program, ...machineArguments(settings), ...inherited],
    { stdio: ['pipe', console, messages, requests, replies, plugin, image, initramfs ?? 'ignore'], detached: true },
  );
  await once(child, 'spawn').catch(() => Promise.reject(missingProgram('setpriv')));
  // A byte for the console may be on its way when QEMU ends.
  child.stdin?.on('error', () => undefined);
  return child;
}

/** The error for a QEMU that ended by itself, after saying `messages`. */
export function qemuFailure(program: string, messages: string, hasStarted: boolean): ExecError {
  const lacking = /plugin does not find (.*)/.exec(messages)?.[1];
  if (lacking) return new ExecError(`${program} does not export what boot needs: ${lacking}. ${KNOWN_BUILDS}`);
  const said = messages.trim() ? `, and said:\n${messages.trim()}` : '';
  return new ExecError(hasStarted ? `QEMU ended${said}` : `${program} did not start. ${KNOWN_BUILDS}. It ended${said}`);
}

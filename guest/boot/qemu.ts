// Which QEMU to run, and the machine that it is to emulate.
import { accessSync, constants } from 'node:fs';
import { InputError } from '../../base/input/input-error';
import { displayName } from '../../base/input/text-file';
import { orUndefined } from '../../base/or-undefined';
import { placesOnPath } from '../../base/search-path';
import type { MachineSpec } from '../../machines/machine-spec';
import { missingProgram } from './tools';

export const MEMORY_BYTES = 2 ** 30;
export const QEMU = 'qemu-system-x86_64';

export interface QemuLaunch {
  readonly program: string;
  readonly plugin: Buffer;
  readonly image: Buffer;
  /** Only Linux has one. */
  readonly initramfs: Buffer | undefined;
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
export const machineArguments = ({ spec, seed, icountShift, commandLine, shareDevices }: QemuLaunch): string[] => [
  ...['-nodefaults', '-no-user-config', '-nic', 'none', '-display', 'none', '-no-reboot'],
  ...['-sandbox', 'on,obsolete=deny,elevateprivileges=deny,spawn=deny'],
  ...['-machine', 'q35,smm=off,hpet=off,sata=off,smbus=off,i8042=off', '-m', `${MEMORY_BYTES}B`],
  // A suspended guest would never be heard from again.
  ...['-global', 'ICH9-LPC.disable_s3=1'],
  ...['-accel', 'tcg,thread=single', '-icount', `shift=${icountShift},sleep=off`],
  ...['-rtc', 'base=2026-01-01,clock=vm', '-seed', String(BigInt.asUintN(64, seed))],
  ...['-chardev', 'stdio,id=console,signal=off', '-serial', 'chardev:console'],
  ...cpuArguments(spec),
  ...(shareDevices ? shareArguments(shareDevices) : BARE_METAL_DEVICES),
  ...['-append', commandLine],
];

export function findQemu(given: string | undefined): string {
  const candidates = given === undefined ? placesOnPath(QEMU) : [given];
  const found = candidates.find((each) => orUndefined(() => (accessSync(each, constants.X_OK), true)));
  if (found !== undefined) return found.includes('/') ? found : `./${found}`;
  throw given === undefined
    ? missingProgram(QEMU)
    : new InputError(`--qemu: there is no program ${displayName(given)}`);
}

import { hex } from '../../base/numbers';
import type { Bus } from '../../pmu/bus/bus';
import { DriverError } from '../../base/driver-error';
import type { Address } from './steps';

const LOW_DWORD = 0xffff_ffffn;
/** The high dword changes only every few seconds, so a second try succeeds unless the device is broken. */
const MOST_TRIES = 4;

export function describePlace(ref: Address): string {
  if (ref.space === 'mmio') return `address ${hex(ref.address)}`;
  return ref.space === 'pci'
    ? `offset ${hex(ref.address)} of ${ref.pciFunction}`
    : `MSR ${hex(ref.address)} of CPU ${ref.cpu}`;
}

/** A register reads as all ones when no device answers. */
export function isAllOnes(ref: Address, value: bigint): boolean {
  const isDword = ref.space === 'mmio' || (ref.space === 'pci' && !ref.wide);
  return BigInt.asIntN(isDword ? 32 : 64, value) === -1n;
}

/** Reads high, low, high, and retries if the high dword changed: a carry between two reads would tear the value. */
function readWide(bus: Bus, ref: Address & { space: 'pci' }, afterLow?: () => void): bigint {
  const { pciFunction, address } = ref;
  let high = bus.readPci(pciFunction, address + 4);
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    const before = high;
    const low = bus.readPci(pciFunction, address);
    afterLow?.();
    high = bus.readPci(pciFunction, address + 4);
    if (high === before) return (high << 32n) | low;
  }
  throw new DriverError(`the counter at ${describePlace(ref)} never reads the same twice`);
}

/** @param afterLow is called just after the low dword of a wide register is read */
export function readRegister(bus: Bus, ref: Address, afterLow?: () => void): bigint {
  if (ref.space === 'mmio') return bus.readMmio(ref.address);
  if (ref.space !== 'pci') return bus.readMsr(ref.cpu, ref.address);
  return ref.wide ? readWide(bus, ref, afterLow) : bus.readPci(ref.pciFunction, ref.address);
}

export function writeRegister(bus: Bus, ref: Address, value: bigint): void {
  if (ref.space === 'mmio') throw new Error('pmulab: the driver never writes memory');
  if (ref.space !== 'pci') return bus.writeMsr(ref.cpu, ref.address, value);
  // The low dword has the enable bit, so it is written last.
  if (ref.wide) bus.writePci(ref.pciFunction, ref.address + 4, value >> 32n);
  bus.writePci(ref.pciFunction, ref.address, value & LOW_DWORD);
}

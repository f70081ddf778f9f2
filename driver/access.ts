import { hex } from '../base/numbers';
import type { Bus } from '../pmu/bus/bus';
import { DriverError } from './driver-error';
import type { Address } from './steps';

const LOW_DWORD = 0xffff_ffffn;
/** A carry into the high dword takes seconds, so a second try succeeds unless the device is broken. */
const MOST_TRIES = 4;

export function describePlace(place: Address): string {
  if (place.space === 'mmio') return `address ${hex(place.address)}`;
  return place.space === 'pci'
    ? `offset ${hex(place.address)} of ${place.pciFunction}`
    : `MSR ${hex(place.address)} of CPU ${place.cpu}`;
}

/** What a register reads as when no device answers. */
export function isAllOnes(place: Address, value: bigint): boolean {
  const isDword = place.space === 'mmio' || (place.space === 'pci' && !place.wide);
  return BigInt.asIntN(isDword ? 32 : 64, value) === -1n;
}

/** A carry between two reads would tear the value, so the high dword must be the same before and after the low one. */
function readWide(bus: Bus, place: Address & { space: 'pci' }, afterLow?: () => void): bigint {
  const { pciFunction, address } = place;
  let high = bus.readPci(pciFunction, address + 4);
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    const before = high;
    const low = bus.readPci(pciFunction, address);
    afterLow?.();
    high = bus.readPci(pciFunction, address + 4);
    if (high === before) return (high << 32n) | low;
  }
  throw new DriverError(`the counter at ${describePlace(place)} never reads the same twice`);
}

/** @param afterLow is called just after the low dword of a wide register is read */
export function readPlace(bus: Bus, place: Address, afterLow?: () => void): bigint {
  if (place.space === 'mmio') return bus.readMmio(place.address);
  if (place.space !== 'pci') return bus.readMsr(place.cpu, place.address);
  return place.wide ? readWide(bus, place, afterLow) : bus.readPci(place.pciFunction, place.address);
}

export function writePlace(bus: Bus, place: Address, value: bigint): void {
  if (place.space === 'mmio') throw new Error('pmulab: the driver never writes memory');
  if (place.space !== 'pci') return bus.writeMsr(place.cpu, place.address, value);
  // Both dwords always, and the one with the enable bit last.
  if (place.wide) bus.writePci(place.pciFunction, place.address + 4, value >> 32n);
  bus.writePci(place.pciFunction, place.address, value & LOW_DWORD);
}

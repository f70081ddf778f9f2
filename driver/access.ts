import type { Bus } from '../pmu/bus';
import { DriverError } from './driver-error';
import type { Place } from './steps';

const LOW_DWORD = 0xffff_ffffn;
/** A carry into the high dword takes seconds, so a second try succeeds unless the device is broken. */
const MOST_TRIES = 4;

/** A carry between two reads would tear the value, so the high dword must be the same before and after the low one. */
function readWide(bus: Bus, pciFunction: string, offset: number): bigint {
  let high = bus.readPci(pciFunction, offset + 4);
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    const [before, low] = [high, bus.readPci(pciFunction, offset)];
    high = bus.readPci(pciFunction, offset + 4);
    if (high === before) return (high << 32n) | low;
  }
  throw new DriverError(`the counter at offset 0x${offset.toString(16)} of ${pciFunction} never reads the same twice`);
}

export function readPlace(bus: Bus, place: Place): bigint {
  if (place.space === 'mmio') return bus.readMmio(place.address);
  if (place.space !== 'pci') return bus.readMsr(place.cpu, place.address);
  return place.wide ? readWide(bus, place.pciFunction, place.address) : bus.readPci(place.pciFunction, place.address);
}

export function writePlace(bus: Bus, place: Place, value: bigint): void {
  if (place.space === 'mmio') throw new Error('pmulab: the driver never writes memory');
  if (place.space !== 'pci') return bus.writeMsr(place.cpu, place.address, value);
  // Both dwords always, and the one with the enable bit last.
  if (place.wide) bus.writePci(place.pciFunction, place.address + 4, value >> 32n);
  bus.writePci(place.pciFunction, place.address, value & LOW_DWORD);
}

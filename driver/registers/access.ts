// Reads and writes whole registers. The bus moves one dword of PCI space at a time, so a 64-bit one takes several.
import { DriverError } from '../../base/driver-error';
import { readAt, writeAt } from '../../pmu/bus/access';
import type { Bus } from '../../pmu/bus/bus';
import { describeTarget, type PciTarget, sizeOf, type Target } from '../../pmu/bus/target';

/** The high dword changes only every few seconds, so a second try succeeds unless the device is broken. */
const MOST_TRIES = 4;

export const isTwoDwords = (target: Target): target is PciTarget & { size: 8 } =>
  target.space === 'pci' && target.size === 8;

/** A register reads as all ones when no device answers. */
export const isAllOnes = (target: Target, value: bigint): boolean => BigInt.asIntN(8 * sizeOf(target), value) === -1n;

/**
 * Two dwords are read high, low, high, and again if the high one changed: a carry between reads would tear the value.
 * @param afterLow is called just after the low dword is read
 */
export function readRegister(bus: Bus, target: Target, afterLow?: () => void): bigint {
  if (!isTwoDwords(target)) return readAt(bus, target);
  const { pciFunction, offset } = target;
  let high = bus.readPci(pciFunction, offset + 4);
  for (let tries = 0; tries < MOST_TRIES; tries++) {
    const before = high;
    const low = bus.readPci(pciFunction, offset);
    afterLow?.();
    high = bus.readPci(pciFunction, offset + 4);
    if (high === before) return (high << 32n) | low;
  }
  throw new DriverError(`the counter at ${describeTarget(target)} never reads the same twice`);
}

/** Of two dwords, the low one is written last, because it has the enable bit. */
export function writeRegister(bus: Bus, target: Target, value: bigint): void {
  if (isTwoDwords(target)) bus.writePci(target.pciFunction, target.offset + 4, value >> 32n);
  writeAt(bus, target, target.space === 'pci' || sizeOf(target) === 4 ? BigInt.asUintN(32, value) : value);
}

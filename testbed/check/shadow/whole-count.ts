// A count may be spread over two registers: the counters of a merge pair, or two halves in PCI space.
// Rules that judge a count or a period use these functions, so that they see all of its bits.

import { bitAt, lowBits } from '../../../base/numbers';
import { isMerged, partnerOf } from './pairs';
import type { ShadowCounter } from './state';

export function widthOf(counter: ShadowCounter): number {
  const { pairing, width } = counter.box.unit;
  return pairing && isMerged(counter) ? pairing.width : width;
}

/** The bits of the odd count that belong to a merge pair. It is 0 for any other counter. */
export const upperMask = (counter: ShadowCounter): bigint => lowBits(widthOf(counter) - counter.box.unit.width);

/** Joins a counter's own bits with those of the odd count above it, if the two are merged. */
export function wholeCount(counter: ShadowCounter, own: bigint, oddCount?: bigint): bigint {
  const { width } = counter.box.unit;
  const upper = isMerged(counter) ? (oddCount ?? partnerOf(counter).count.value) & upperMask(counter) : 0n;
  return BigInt.asUintN(width, own) | (upper << BigInt(width));
}

/** The number of events from the software's last write until the overflow, if all bits of the count are known. */
export function loadedPeriod(counter: ShadowCounter): bigint | undefined {
  const { load, count, box } = counter;
  if (!load || count.bits(lowBits(box.unit.width)) === undefined) return undefined;
  if (isMerged(counter) && partnerOf(counter).count.bits(upperMask(counter)) === undefined) return undefined;
  return bitAt(widthOf(counter)) - wholeCount(counter, load.value);
}

/** Whether the software's last write left the count in the upper half of its range, from where it can overflow. */
export const isPreloaded = (counter: ShadowCounter): boolean =>
  counter.load !== undefined && wholeCount(counter, counter.load.value) >= bitAt(widthOf(counter) - 1);

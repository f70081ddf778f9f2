import { present } from '../../../base/collections';
import type { ShadowCounter } from './state';
import type { DecodedControl } from './decoded-control';

export const isMerge = ({ unit, code }: DecodedControl): boolean => unit.pairing?.mergeCode === code;

/** Whether this is one of AMD's large-increment events, which need a merge pair. */
export const isLarge = ({ unit, code }: DecodedControl): boolean => unit.pairing?.eventCodes.includes(code) ?? false;

/** The other counter of an even and odd pair. */
export const partnerOf = ({ box, index }: ShadowCounter): ShadowCounter => present(box.counters[index ^ 1]);

/** Whether this is an even counter with an enabled Merge above it. */
export function isMerged(counter: ShadowCounter): boolean {
  const above = counter.box.unit.pairing && counter.index % 2 === 0 ? partnerOf(counter).event : undefined;
  return above !== undefined && above.isEnabled && isMerge(above);
}

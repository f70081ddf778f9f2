import { present } from '../../../../base/collections';
import type { Counter } from '../../shadow/counter';
import type { Selection } from '../../shadow/selection';

export const isMerge = ({ unit, code }: Selection): boolean => unit.pairing?.mergeCode === code;

/** Whether the event can outrun one counter. */
export const isLarge = ({ unit, code }: Selection): boolean => unit.pairing?.eventCodes.includes(code) ?? false;

/** The other counter of an even and odd pair. */
export const partnerOf = ({ box, index }: Counter): Counter => present(box.counters[index ^ 1]);

/** Whether this is an even counter with an enabled Merge above it. */
export function isMerged(counter: Counter): boolean {
  const above = counter.box.unit.pairing && counter.index % 2 === 0 ? partnerOf(counter).event : undefined;
  return above !== undefined && above.isEnabled && isMerge(above);
}

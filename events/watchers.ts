import { at, InputError, quote } from '../base/input/input-error';
import { hex } from '../base/numbers';
import { completedFilter, filtersOf, filterValue } from '../pmu/filter';
import type { Catalog } from './catalog';
import { encode } from './encode';
import { type EventSpec, pmuName } from './event-spec';
import { fromConfig } from './resolve/resolved-event';

/**
 * `COUNTER0_OCCUPANCY` watches whichever event is on counter 0. If its string names no such event, this picks one from
 * the list: the last one before it that needs counter 0, or else the first one after it. Both get that event's filter.
 */
export function withWatched(catalog: Catalog, event: EventSpec, list: readonly EventSpec[]): EventSpec {
  const { unit, box, config, watches, label } = event;
  const counterZero = filtersOf(unit, event.control).find(({ isCounterZero }) => isCounterZero);
  if (!counterZero || watches) return event;
  const fits = (other: EventSpec): boolean =>
    other.unit === unit && other.box === box && other.counters?.join() === '0';
  const watched = list.slice(0, list.indexOf(event)).findLast(fits) ?? list.find(fits);
  if (!watched) return event;
  if (filtersOf(unit, watched.control).some((filter) => filter.switch)) {
    throw new InputError(`${quote(event.text)} cannot watch ${quote(watched.text)}, which has a thread filter`);
  }
  const watchedBits = filterValue(unit, watched.control, () => -1n);
  const own =
    (watched.config1 ?? event.config1 ?? 0n) | ((watched.config & counterZero.mask) << BigInt(counterZero.shift));
  const config1 = (completedFilter(unit, event.control, own) & ~watchedBits) | watched.filter;
  // Results show this text as the event's expression.
  const text = `${pmuName(event)}/config=${hex(config)},config1=${hex(config1)}/`;
  const resolved = { ...fromConfig(unit, config), config1, isFilterExact: true, box };
  return { ...at(`event ${quote(text)}`, () => encode(catalog, resolved, text)), label };
}

import { InputError, quote } from '../base/input/input-error';
import { hex } from '../base/numbers';
import { filtersOf } from '../pmu/filter';
import type { Catalog } from './catalog';
import type { EventSpec } from './event-spec';
import { parseEvent } from './parse-event';

/**
 * Gives an event that watches counter 0, and names nothing to watch, the event of the list that must be there: the last
 * one before it, or else the first one after it. It takes over that event's filter.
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
  const config1 =
    (watched.config1 ?? event.config1 ?? 0n) | ((watched.config & counterZero.mask) << BigInt(counterZero.shift));
  const pmu = box === undefined ? unit.name : `${unit.name}_${box}`;
  return { ...parseEvent(catalog, `${pmu}/config=${hex(config)},config1=${hex(config1)}/`), label };
}

import { InputError } from '../../base/input/input-error';
import { hex, setBitPositions } from '../../base/numbers';
import { bitsIn, completedFilter, type Filter, filtersOf, filterValue } from '../../pmu/filter';
import { controlFor } from '../../pmu/unit';
import { type EventSpec, programmingsOf } from '../event-spec';

/** The event on counter 0 that a filter names, under the same filters as its watcher. */
function watched(event: EventSpec, filter: Filter): EventSpec | undefined {
  const { unit } = event;
  const config = bitsIn(filter, event.filter);
  if (config === 0n) return undefined;
  const control = controlFor(unit, config, event);
  const registers = filtersOf(unit, event.control);
  const read = (name: string): bigint =>
    registers.reduce((bits, each) => bits | (each.register === name ? bitsIn(each, event.filter) : 0n), 0n);
  return { ...event, config, control, counters: [0], filter: filterValue(unit, control, read) };
}

/**
 * Works out the filter that an event runs under. Bits that would have no effect are refused, since the count would pass
 * for a filtered one.
 * @param listed the bits that the catalog gave it, which are let through
 */
export function withFilter(event: EventSpec, listed = 0n): EventSpec {
  const { unit, control, config1 = 0n } = event;
  const filters = filtersOf(unit, control);
  if (filters.length === 0 && config1 === 0n) return event;

  const filter = completedFilter(unit, control, config1);
  const stray = config1 & ~filter & ~listed;
  if (stray !== 0n) {
    const why =
      filters.length === 0
        ? 'no filter register applies to this event'
        : `its filters lack bits ${setBitPositions(stray).join(', ')}`;
    throw new InputError(`config1 is ${hex(config1)}, but ${why}`);
  }
  const filtered = { ...event, filter, config1: event.config1 ?? (filters.some(({ pool }) => pool) ? 0n : undefined) };
  if (programmingsOf(filtered).length === 0)
    throw new InputError(`no one register has all the bits of ${hex(config1)}`);
  const counterZero = filters.find(({ isCounterZero }) => isCounterZero);
  return counterZero ? { ...filtered, watches: watched(filtered, counterZero) } : filtered;
}

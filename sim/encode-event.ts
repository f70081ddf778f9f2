import type { Catalog } from '../events/catalog';
import { catalogFor, type CatalogOptions } from '../events/events-file';
import { allowedCounters, fixedCounterFor, namesFixedCounter } from '../events/event-spec';
import { parseEvent } from '../events/syntax/parse-event';
import { loadPlatform } from './load-platform';
import type { MachineChoice } from './machine';
import { type Platform, unitCount } from './platform';

export interface EncodedEvent {
  readonly event: string;
  /** perf's name for the unit that counts it. */
  readonly pmu: string;
  /** perf's raw config: no privilege, interrupt or enable bits. */
  readonly config: bigint;
  /** The extra register's value, where the event has one. On a CHA, filter 1 is in bits 63:32 and filter 0 below. */
  readonly config1?: bigint;
  readonly usr: boolean;
  readonly os: boolean;
  /** The value of the control register that counts it. */
  readonly control: bigint;
  /** The programmable counters of this machine that can hold it. */
  readonly counters: readonly number[];
  /** The fixed counter that the event names. Such an event has no programmable counters. */
  readonly fixed?: number;
}

export function encodeOn(platform: Platform, catalog: Catalog, text: string): EncodedEvent {
  const event = parseEvent(catalog, text);
  const { unit, box, config, config1, usr, os, control } = event;
  const count = unitCount(platform, unit);
  return {
    event: event.text,
    pmu: box === undefined ? unit.name : `${unit.name}_${box}`,
    config,
    ...(config1 !== undefined && { config1 }),
    usr,
    os,
    control,
    counters: allowedCounters(event, count?.boxes ? count.counters : 0),
    ...(namesFixedCounter(event) && { fixed: fixedCounterFor(event) }),
  };
}

export function encodeEvent(machine: MachineChoice, event: string, options?: CatalogOptions): EncodedEvent {
  const platform = loadPlatform(machine);
  return encodeOn(platform, catalogFor(platform.part, options), event);
}

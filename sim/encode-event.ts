import { catalogOf } from '../events/catalogs';
import { allowedCounters } from '../events/event-spec';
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
  readonly usr: boolean;
  readonly os: boolean;
  /** The value of the control register that counts it. */
  readonly control: bigint;
  /** The programmable counters of this machine that can hold it. */
  readonly counters: readonly number[];
}

export function encodeOn(platform: Platform, text: string): EncodedEvent {
  const event = parseEvent(catalogOf(platform.part), text);
  const { unit, box, config, usr, os, control } = event;
  const count = unitCount(platform, unit);
  const counters = allowedCounters(event, count?.boxes ? count.counters : 0);
  return {
    event: event.text,
    pmu: box === undefined ? unit.name : `${unit.name}_${box}`,
    config,
    usr,
    os,
    control,
    counters,
  };
}

export const encodeEvent = (machine: MachineChoice, event: string): EncodedEvent =>
  encodeOn(loadPlatform(machine), event);

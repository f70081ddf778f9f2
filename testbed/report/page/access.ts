import { cell, firstWhere, flags, type Place } from '../report-data';
import type { Pin } from './strips';
import type { View } from './view';

/** One row of the table of accesses, taken out of its columns. */
export interface Access {
  readonly line: number;
  readonly timeNs: number | undefined;
  readonly kind: 'read' | 'write' | 'PMI';
  readonly place: Place;
  readonly value: bigint | undefined;
  readonly before: bigint | undefined;
  readonly after: bigint | undefined;
  readonly error: string;
  readonly who: string;
  readonly event: string;
  readonly pins: readonly Pin[];
}

export function accessAt(view: View, pins: readonly Pin[], at: number): Access {
  const { accesses } = view.data.tables;
  const bits = cell(accesses.flags, at);
  const firstPin = (from: number): number => firstWhere(pins.length, (index) => (pins[index]?.at ?? 0) >= from);
  return {
    line: cell(accesses.line, at),
    timeNs: view.data.hasTimes ? accesses.time[at] : undefined,
    kind: bits & flags.pmi ? 'PMI' : bits & flags.write ? 'write' : 'read',
    place: view.data.places[cell(accesses.place, at)] as Place,
    value: bits & flags.hasValue ? accesses.value[at] : undefined,
    before: bits & flags.hasBefore ? accesses.before[at] : undefined,
    after: bits & flags.hasAfter ? accesses.after[at] : undefined,
    error: view.text(accesses.error[at]),
    who: view.text(accesses.who[at]),
    event: view.text(accesses.event[at]),
    pins: pins.slice(firstPin(at), firstPin(at + 1)),
  };
}

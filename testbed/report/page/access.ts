import { cell, firstWhere, flags, type TargetData } from '../report-data';
import type { Marker } from './tracks';
import type { View } from './view';

/** One row of the table of accesses, taken out of its columns. */
export interface AccessRow {
  readonly line: number;
  readonly timeNs: number | undefined;
  readonly kind: 'read' | 'write' | 'PMI';
  readonly target: TargetData;
  readonly value: bigint | undefined;
  readonly before: bigint | undefined;
  readonly after: bigint | undefined;
  /** Whether only the half of the register that was accessed is known. */
  readonly isHalfBefore: boolean;
  readonly isHalfAfter: boolean;
  readonly error: string;
  readonly owner: string;
  readonly event: string;
  readonly markers: readonly Marker[];
}

export function accessAt(view: View, markers: readonly Marker[], at: number): AccessRow {
  const { accesses } = view.data.tables;
  const bits = cell(accesses.flags, at);
  const firstMarker = (from: number): number =>
    firstWhere(markers.length, (index) => (markers[index]?.at ?? 0) >= from);
  return {
    line: cell(accesses.line, at),
    timeNs: view.data.hasTimes ? accesses.time[at] : undefined,
    kind: bits & flags.pmi ? 'PMI' : bits & flags.write ? 'write' : 'read',
    target: view.data.targets[cell(accesses.target, at)] as TargetData,
    value: bits & flags.hasValue ? accesses.value[at] : undefined,
    before: bits & flags.hasBefore ? accesses.before[at] : undefined,
    after: bits & flags.hasAfter ? accesses.after[at] : undefined,
    isHalfBefore: (bits & flags.halfBefore) !== 0,
    isHalfAfter: (bits & flags.halfAfter) !== 0,
    error: view.text(accesses.error[at]),
    owner: view.text(accesses.owner[at]),
    event: view.text(accesses.event[at]),
    markers: markers.slice(firstMarker(at), firstMarker(at + 1)),
  };
}

import { cell, markKinds, type ReportData } from '../report-data';
import type { SymbolName } from './symbols';

/** A mark or a finding. */
export interface Marker {
  readonly at: number;
  readonly symbol: SymbolName;
  readonly text: string;
}

/** One line of the panel: a unit's heading, a box with its marks, or a counter with its periods. */
export interface Track {
  readonly kind: 'unit' | 'box' | 'counter';
  readonly name: string;
  readonly box?: number;
  readonly markers: readonly Marker[];
  /** Indices into the table of periods. */
  readonly periods: readonly number[];
}

/** Every mark and finding, in order. */
export function markersOf({ tables: { marks }, texts, findings }: ReportData): Marker[] {
  const ofMarks = Array.from(marks.at, (at, index): Marker => {
    const symbol = markKinds[cell(marks.kind, index)] ?? 'gap';
    return { at, symbol, text: texts[cell(marks.text, index)] ?? '' };
  });
  const ofFindings = findings.flatMap(({ at, severity, rule }) =>
    at === undefined ? [] : { at, symbol: severity, text: rule },
  );
  return [...ofMarks, ...ofFindings].sort((a, b) => a.at - b.at);
}

export const boxOf = ({ targets, tables }: ReportData, at: number): number =>
  targets[cell(tables.accesses.target, at)]?.box ?? 0;

/** By box, in the order in which they are drawn. A box with no enabled period and no mark has no track. */
export function tracksOf(
  data: ReportData,
  markers: readonly Marker[],
): { readonly unit: string; readonly tracks: Track[] }[] {
  const markersByBox = data.boxes.map((): Marker[] => []);
  for (const marker of markers) markersByBox[boxOf(data, marker.at)]?.push(marker);
  const periodsByCounter = data.counters.map((): number[] => []);
  data.tables.periods.counter.forEach((counter, index) => periodsByCounter[counter]?.push(index));
  const tracksByBox = data.boxes.map((): Track[] => []);
  for (const [counter, { box, name }] of [...data.counters.entries()].sort(([, a], [, b]) => a.order - b.order)) {
    const periods = periodsByCounter[counter] ?? [];
    if (periods.length > 0) tracksByBox[box]?.push({ kind: 'counter', name, box, markers: [], periods });
  }
  return [...data.boxes.entries()]
    .sort(([, a], [, b]) => a.order - b.order)
    .flatMap(([box, { unit, name }]) => {
      const heading: Track = { kind: 'box', name, box, markers: markersByBox[box] ?? [], periods: [] };
      const own = tracksByBox[box] ?? [];
      return heading.markers.length + own.length === 0 ? [] : { unit, tracks: [heading, ...own] };
    });
}

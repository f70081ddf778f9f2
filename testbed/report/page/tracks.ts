import { cell, type FindingData, markKinds, type ReportData } from '../report-data';
import type { SymbolName } from './symbols';

/** A mark or a finding. */
export interface Marker {
  readonly at: number;
  readonly symbol: SymbolName;
  readonly text: string;
  readonly finding?: FindingData;
}

/** One line of the panel: a unit's heading, a box with its marks, or a counter with its periods. */
export interface Track {
  readonly kind: 'unit' | 'box' | 'counter';
  readonly name: string;
  readonly box?: number;
  readonly markers: readonly Marker[];
  /** A counter's rows in the tables of those names. */
  readonly periods?: readonly number[];
  readonly stops?: readonly number[];
}

/** Every mark and finding, in order. */
export function markersOf({ tables: { marks }, texts, findings }: ReportData): Marker[] {
  const ofMarks = Array.from(marks.at, (at, index): Marker => {
    const symbol = markKinds[cell(marks.kind, index)] ?? 'gap';
    return { at, symbol, text: texts[cell(marks.text, index)] ?? '' };
  });
  const ofFindings = findings.flatMap((finding) =>
    finding.at === undefined ? [] : { at: finding.at, symbol: finding.severity, text: finding.rule, finding },
  );
  return [...ofMarks, ...ofFindings].sort((a, b) => a.at - b.at);
}

export const boxOf = ({ targets, tables }: ReportData, at: number): number =>
  targets[cell(tables.accesses.target, at)]?.box ?? 0;

/** The tracks of each box, in the order in which they are drawn. A box with no enabled period and no mark has no track. */
export function tracksOf(
  data: ReportData,
  markers: readonly Marker[],
): { readonly unit: string; readonly tracks: Track[] }[] {
  const markersByBox = data.boxes.map((): Marker[] => []);
  for (const marker of markers) markersByBox[boxOf(data, marker.at)]?.push(marker);
  const [periodsByCounter, stopsByCounter] = [data.tables.periods, data.tables.stops].map((table) => {
    const rows = data.counters.map((): number[] => []);
    table.counter.forEach((counter, index) => rows[counter]?.push(index));
    return rows;
  });
  const tracksByBox = data.boxes.map((): Track[] => []);
  for (const [counter, { box, name }] of [...data.counters.entries()].sort(([, a], [, b]) => a.order - b.order)) {
    const [periods = [], stops] = [periodsByCounter?.[counter], stopsByCounter?.[counter]];
    if (periods.length > 0) tracksByBox[box]?.push({ kind: 'counter', name, box, markers: [], periods, stops });
  }
  return [...data.boxes.entries()]
    .sort(([, a], [, b]) => a.order - b.order)
    .flatMap(([box, { unit, name }]) => {
      const heading: Track = { kind: 'box', name, box, markers: markersByBox[box] ?? [] };
      const own = tracksByBox[box] ?? [];
      return heading.markers.length + own.length === 0 ? [] : { unit, tracks: [heading, ...own] };
    });
}

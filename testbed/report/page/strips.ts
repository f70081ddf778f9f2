import { cell, markKinds, type ReportData } from '../report-data';
import type { SymbolName } from './symbols';

/** A mark or a finding. */
export interface Pin {
  readonly at: number;
  readonly symbol: SymbolName;
  readonly text: string;
}

/** One line of the lanes: a unit's heading, a box with its marks, or a counter with its holds. */
export interface Strip {
  readonly kind: 'unit' | 'box' | 'counter';
  readonly name: string;
  readonly lane?: number;
  readonly pins: readonly Pin[];
  /** Indices into the table of holds. */
  readonly holds: readonly number[];
}

/** Every mark and finding, in order. */
export function pinsOf({ tables: { marks }, texts, findings }: ReportData): Pin[] {
  const ofMarks = Array.from(marks.at, (at, index): Pin => {
    const symbol = markKinds[cell(marks.kind, index)] ?? 'gap';
    return { at, symbol, text: texts[cell(marks.text, index)] ?? '' };
  });
  const ofFindings = findings.flatMap(({ at, severity, rule }) =>
    at === undefined ? [] : { at, symbol: severity, text: rule },
  );
  return [...ofMarks, ...ofFindings].sort((a, b) => a.at - b.at);
}

export const laneOf = ({ places, tables }: ReportData, at: number): number =>
  places[cell(tables.accesses.place, at)]?.lane ?? 0;

/** By lane, in the order in which they are drawn. A box with no hold and no mark has none. */
export function stripsOf(
  data: ReportData,
  pins: readonly Pin[],
): { readonly unit: string; readonly strips: Strip[] }[] {
  const pinsByLane = data.lanes.map((): Pin[] => []);
  for (const pin of pins) pinsByLane[laneOf(data, pin.at)]?.push(pin);
  const holdsByRow = data.rows.map((): number[] => []);
  data.tables.holds.row.forEach((row, index) => holdsByRow[row]?.push(index));
  const counters = data.lanes.map((): Strip[] => []);
  for (const [row, { lane, name }] of [...data.rows.entries()].sort(([, a], [, b]) => a.order - b.order)) {
    const holds = holdsByRow[row] ?? [];
    if (holds.length > 0) counters[lane]?.push({ kind: 'counter', name, lane, pins: [], holds });
  }
  return [...data.lanes.entries()]
    .sort(([, a], [, b]) => a.order - b.order)
    .flatMap(([lane, { unit, name }]) => {
      const box: Strip = { kind: 'box', name, lane, pins: pinsByLane[lane] ?? [], holds: [] };
      const own = counters[lane] ?? [];
      return box.pins.length + own.length === 0 ? [] : { unit, strips: [box, ...own] };
    });
}

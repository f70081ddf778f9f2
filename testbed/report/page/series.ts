// Works out the points of the chart's lines: a fixed number of them across the range, however many readings there are.

import { cell } from '../report-data';
import type { ChartLine } from './lines';
import type { View } from './view';

export type ChartMode = 'total' | 'rate' | 'register';

export interface Series extends ChartLine {
  readonly colour: number;
  /** One for each point, and null where the trace does not show the value. */
  readonly values: readonly (number | null)[];
  /** By point: whether a part of the value is unknown, so that the true value may be higher. */
  readonly isLowerBound?: readonly boolean[];
}

const NS_PER_SECOND = 1e9;
const ROUNDING = 1e-9;

/** Each event's count or rate, summed over its counters. While a counter runs between two readings, it grows evenly. */
function eventSeries(view: View, points: number, isRate: boolean): Series[] {
  const { counter, since, until, event, gain, isKnown } = view.data.tables.gains;
  const step = (view.to - view.from) / (points - 1);
  // Point n holds what was gained since point n - 1, and point 0 all that came before the range.
  const sums = new Map(
    view.eventLines.drawn.map((line) => [
      line.key,
      { line, gained: new Float64Array(points), unknown: new Uint8Array(points), isEverKnown: false },
    ]),
  );
  for (let index = 0; index < gain.length; index++) {
    const sum = sums.get(event[index] ?? 0);
    if (!sum || !view.matches.hasCounter(counter[index] ?? 0, sum.line.key)) continue;
    const start = (view.x(since[index] ?? 0) - view.from) / step;
    const end = (view.x(until[index] ?? 0) - view.from) / step;
    const last = Math.max(0, Math.ceil(end - ROUNDING));
    const first = Math.min(last, Math.max(0, Math.floor(start + ROUNDING) + 1));
    if (!isKnown[index]) {
      if (since[index] !== until[index]) sum.unknown.fill(1, first, last + 1);
      continue;
    }
    sum.isEverKnown = true;
    for (let point = first; point <= last && point < points; point++) {
      const [left, right] = [point === first ? start : point - 1, point === last ? end : point];
      const share = first === last ? 1 : (right - left) / (end - start);
      sum.gained[point] = cell(sum.gained, point) + share * (gain[index] ?? 0);
    }
  }
  const perUnit = (view.axis === 'time' ? NS_PER_SECOND : 1) / step;
  return [...sums.values()].map(({ line, gained, unknown, isEverKnown }) => {
    let [total, wasUnknown] = [0, false];
    const isLowerBound = Array.from(unknown, (each, point) =>
      isRate ? unknown[point || 1] === 1 : (wasUnknown ||= each === 1),
    );
    const values = Array.from(gained, (each, point) => {
      const value = isRate ? cell(gained, point || 1) * perUnit : Math.round((total += each));
      return !isEverKnown || (value === 0 && isLowerBound[point]) ? null : value;
    });
    return { ...line, colour: view.colourOf(line.key), values, isLowerBound };
  });
}

/** Samples a path of straight lines at the chart's points. Positions are in points, and never go back. */
class SampledPath {
  readonly values: (number | null)[];
  x = -Infinity;
  /** NaN while the value is not known. */
  y = NaN;
  /** The pair of points that shows the path's latest corners. */
  private pair = -2;

  constructor(points: number) {
    this.values = Array.from({ length: points }, () => null);
  }

  lineTo(toX: number, y: number): void {
    const { values, x: fromX, y: fromY } = this;
    const [x, last] = [Math.max(toX, fromX), values.length - 1];
    // The line ends with the value at which it reaches the right edge.
    if (fromX >= last - ROUNDING && !Number.isNaN(fromY)) return;
    [this.x, this.y] = [x, y];
    if (Number.isNaN(y)) return;
    const hasReachedEdge = x >= last - ROUNDING && x <= last + ROUNDING;
    for (let point = Math.max(this.pair + 2, Math.ceil(fromX)); point <= Math.min(x, last); point++)
      if (!Number.isNaN(fromY)) values[point] = x > fromX ? fromY + ((y - fromY) * (point - fromX)) / (x - fromX) : y;
    if (hasReachedEdge) values[last] = y;
    else if (x >= 0 && x < last) this.addCorner(2 * Math.floor(x / 2), y);
  }

  /** A pair of points shows the least and the greatest value of its corners, in their order, so no spike is lost. */
  private addCorner(pair: number, y: number): void {
    const { values } = this;
    const [first, second] = pair === this.pair ? [values[pair] ?? y, values[pair + 1] ?? y] : [y, y];
    const isNewExtreme = y < Math.min(first, second) || y > Math.max(first, second);
    values[pair] = isNewExtreme && Math.abs(y - first) <= Math.abs(y - second) ? second : first;
    values[pair + 1] = isNewExtreme ? y : second;
    // The last point is left for the line to reach.
    this.pair = Math.min(pair, values.length - 3);
  }
}

/** What each count register held. It rises evenly while its counter runs, and jumps at a wrap or a write. */
function registerSeries(view: View, points: number): Series[] {
  const { readings, gains } = view.data.tables;
  const xOf = (at: number): number => ((view.x(at) - view.from) * (points - 1)) / (view.to - view.from);
  const { drawn } = view.registerLines;
  const paths = new Map(drawn.map(({ key }) => [key, new SampledPath(points)]));
  readings.counter.forEach((counter, index) => {
    const path = paths.get(counter);
    if (!path) return;
    const [x, value, first] = [xOf(cell(readings.at, index)), cell(readings.value, index), readings.firstGain[index]];
    const own = gains.gain.subarray(first, (first ?? 0) + cell(readings.gains, index));
    // The count at which the register wrapped. If it did not wrap, this is 0, give or take rounding.
    const top = Math.round(own.reduce((sum, gain) => sum + gain, path.y) - value);
    own.forEach((gain, offset) => {
      const row = (first ?? 0) + offset;
      const [start, end, y] = [xOf(cell(gains.since, row)), xOf(cell(gains.until, row)), path.y];
      path.lineTo(start, y);
      if (!gains.isKnown[row] || Number.isNaN(y)) return path.lineTo(start, NaN);
      if (top < 2 ** 31 || y + gain < top) return path.lineTo(end, y + gain);
      const wrap = start + ((end - start) * (top - y)) / gain;
      path.lineTo(wrap, top - 1);
      path.lineTo(wrap, 0);
      path.lineTo(end, y + gain - top);
    });
    path.lineTo(x, path.y);
    path.lineTo(x, value);
  });
  const running = new Set(view.data.tables.periods.counter);
  const ran = new Set(gains.counter);
  return drawn.map((line, colour) => {
    const path = paths.get(line.key) as SampledPath;
    // A free-running count goes on after its last reading. Any other is now stopped, or its path has ended with NaN.
    if (running.has(line.key) || !ran.has(line.key)) path.lineTo(points - 1, path.y);
    return { ...line, colour, values: path.values.map((value) => value && Math.round(value)) };
  });
}

export const seriesOf = (view: View, mode: ChartMode, points: number): Series[] =>
  mode === 'register' ? registerSeries(view, points) : eventSeries(view, points, mode === 'rate');

import { cell } from '../report-data';
import type { View } from './view';

export type ChartMode = 'total' | 'rate' | 'register';

export interface Series {
  readonly label: string;
  readonly colour: number;
  /** One for each x. */
  readonly values: (number | null)[];
}

export interface Plot {
  readonly xs: number[];
  readonly series: Series[];
  /** How many series pass the filter, of which the first few are drawn. */
  readonly available: number;
}

const MOST_SERIES = 12;
const NS_PER_SECOND = 1e9;

/** The first few keys among the readings that pass the filter, each with its index, and how many there are in all. */
function chosenKeys(
  view: View,
  keys: Uint32Array,
  isByEvent: boolean,
): [chosen: Map<number, number>, available: number] {
  const { since, at, gain } = view.data.tables.readings;
  const [passing, gaining] = [new Set<number>(), new Set<number>()];
  for (let index = 0; index < keys.length; index++) {
    const isLoad = since[index] === at[index];
    if (!view.matches.fits[at[index] ?? 0] || (isLoad && isByEvent)) continue;
    ((gain[index] ?? 0) > 0 ? gaining : passing).add(keys[index] ?? 0);
  }
  // A count that was only saved and put back is of no interest, but an event that never happened is.
  const held = new Set(isByEvent ? view.data.tables.periods.event : view.data.tables.periods.counter);
  const all = [...new Set([...gaining, ...[...passing].filter((key) => held.has(key))])];
  return [new Map(all.slice(0, MOST_SERIES).map((key, index) => [key, index])), all.length];
}

/** Each event's count, summed over its boxes. Between two readings it is taken to have grown evenly. */
function eventPlot(view: View, xs: number[], isRate: boolean): Plot {
  const { since, until, at, event, gain } = view.data.tables.readings;
  const [chosen, available] = chosenKeys(view, event, true);
  const [steps, step] = [xs.length - 1, (view.to - view.from) / (xs.length - 1)];
  // A gain is spread over the steps that it spans as two changes of slope, so the work does not grow with its span.
  const sums = [...chosen].map(() => ({ jumps: new Float64Array(steps + 2), slopes: new Float64Array(steps + 2) }));
  for (let index = 0; index < at.length; index++) {
    const amount = gain[index] ?? 0;
    const sum = amount > 0 && view.matches.fits[at[index] ?? 0] ? sums[chosen.get(event[index] ?? 0) ?? -1] : undefined;
    if (!sum) continue;
    const [start, end] = [
      (view.x(since[index] ?? 0) - view.from) / step,
      (view.x(until[index] ?? 0) - view.from) / step,
    ];
    if (start > steps) continue;
    const [first, last] = [Math.max(0, Math.ceil(start)), Math.min(steps + 1, Math.max(0, Math.ceil(end - 1e-9)))];
    const { jumps, slopes } = sum;
    if (last <= first) {
      jumps[last] = cell(jumps, last) + amount;
      continue;
    }
    const slope = amount / (end - start);
    jumps[first] = cell(jumps, first) + slope * (first - start);
    slopes[first + 1] = cell(slopes, first + 1) + slope;
    slopes[last] = cell(slopes, last) - slope;
    jumps[last] = cell(jumps, last) + slope * (end - last + 1);
  }
  const perUnit = (view.axis === 'time' ? NS_PER_SECOND : 1) / step;
  const series = [...chosen].map(([key, index]) => {
    const { jumps, slopes } = sums[index] ?? { jumps: [], slopes: [] };
    let [total, slope] = [0, 0];
    const values = xs.map((_, point) => {
      slope += cell(slopes, point);
      const gained = cell(jumps, point) + slope;
      total += gained;
      // Slopes that should cancel leave a trace of rounding.
      return isRate ? Math.max(0, Math.round(gained * perUnit)) : Math.round(total);
    });
    if (isRate) values[0] = cell(values, 1);
    return { label: view.text(key), colour: view.colourOf(key), values };
  });
  return { xs, series, available };
}

/** Two points stand for all the values in their step: the least and the most, in their order. */
function addToPair(values: (number | null)[], point: number, y: number): void {
  const [first, second] = [values[point] ?? y, values[point + 1] ?? values[point] ?? y];
  const isNewExtreme = y < Math.min(first, second) || y > Math.max(first, second);
  values[point] = isNewExtreme && Math.abs(y - first) <= Math.abs(y - second) ? second : first;
  values[point + 1] = isNewExtreme ? y : second;
}

/** What each count register held. It rises evenly between two readings, and jumps at a wrap or a write. */
function registerPlot(view: View, xs: number[]): Plot {
  const { counter, since, at, value } = view.data.tables.readings;
  const [chosen, available] = chosenKeys(view, counter, false);
  const step = (view.to - view.from) / (xs.length - 1);
  const tracks = [...chosen].map(() => ({ values: xs.map((): number | null => null), x: NaN, y: NaN }));
  for (let index = 0; index < at.length; index++) {
    const track = view.matches.fits[at[index] ?? 0] ? tracks[chosen.get(counter[index] ?? 0) ?? -1] : undefined;
    if (!track) continue;
    const [x, y, { values }] = [view.x(at[index] ?? 0), value[index] ?? 0, track];
    const reached = y < track.y || since[index] === at[index] ? track.y : y;
    const crossing = (edge: number): number => track.y + ((reached - track.y) * (edge - track.x)) / (x - track.x);
    if (track.x < view.from && x > view.from) values[0] = crossing(view.from);
    if (track.x < view.to && x > view.to) values[xs.length - 1] = crossing(view.to);
    [track.x, track.y] = [x, y];
    if (x < view.from || x > view.to) continue;
    const point = Math.min(xs.length - 2, 2 * Math.floor((x - view.from) / step / 2));
    if (!Number.isNaN(reached)) addToPair(values, point, reached);
    addToPair(values, point, y);
  }
  const series = [...chosen].map(([key, index]) => {
    const { box = 0, name = '' } = view.data.counters[key] ?? {};
    return {
      label: `${view.data.boxes[box]?.name ?? ''} ${name}`,
      colour: index,
      values: tracks[index]?.values ?? [],
    };
  });
  return { xs, series, available };
}

/** The readings in view, brought down to a fixed number of points however many there are. */
export function plotOf(view: View, measure: ChartMode, points: number): Plot {
  const xs = Array.from({ length: points }, (_, index) => view.from + ((view.to - view.from) * index) / (points - 1));
  return measure === 'register' ? registerPlot(view, xs) : eventPlot(view, xs, measure === 'rate');
}

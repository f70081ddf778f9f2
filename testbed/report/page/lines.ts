// Chooses the chart's lines for a filter. `series.ts` then works out their points for a range.

import { cell, type ReportData } from '../report-data';
import type { Matches } from './filter';
import { formatTime, withCommas } from './format';

export interface ChartLine {
  /** An event, or a counter. */
  readonly key: number;
  readonly label: string;
  /** Says what part of the whole the line stands for, if it is only a part. */
  readonly remark: string;
}

export interface ChartLines {
  /** The first few of those that pass the filter. */
  readonly drawn: readonly ChartLine[];
  readonly available: number;
}

/** The style sheet has this many colours. */
export const MOST_LINES = 12;

/** The time for which a counter ran, and the times at which it first started and last stopped. */
interface RunTime {
  ns: number;
  readonly first: number;
  last: number;
}

/** If an event took turns or was frozen, the mean time for which a box counted it. */
function partOfTime(boxes: readonly RunTime[]): string | undefined {
  const ns = boxes.reduce((sum, box) => sum + box.ns, 0);
  const elapsed = boxes.reduce((sum, { first, last }) => sum + last - first, 0);
  return ns < 0.99 * elapsed ? `counted for ${formatTime(ns / boxes.length, ns / boxes.length / 100)}` : undefined;
}

/** A line for each event whose count was read. Events that happened come first. */
export function eventLines({ tables, targets, counters, texts }: ReportData, { hasCounter }: Matches): ChartLines {
  const { gains, accesses } = tables;
  const events = new Map<number, { isRead: boolean; sum: number; all: Set<number>; times: Map<number, RunTime> }>();
  for (let index = 0; index < gains.at.length; index++) {
    const [counter, event] = [cell(gains.counter, index), cell(gains.event, index)];
    let found = events.get(event);
    if (!found) events.set(event, (found = { isRead: false, sum: 0, all: new Set(), times: new Map() }));
    found.all.add(counter);
    if (!hasCounter(counter, event)) continue;
    found.isRead ||= targets[cell(accesses.target, cell(gains.at, index))]?.counter === counter;
    if (!gains.isKnown[index]) continue;
    found.sum += cell(gains.gain, index);
    const [first, last] = [
      cell(accesses.time, cell(gains.since, index)),
      cell(accesses.time, cell(gains.until, index)),
    ];
    const box = counters[counter]?.box ?? 0;
    const time = found.times.get(box);
    if (!time) found.times.set(box, { ns: last - first, first, last });
    else [time.ns, time.last] = [time.ns + last - first, Math.max(time.last, last)];
  }
  const chosen = [...events].filter(([, { isRead }]) => isRead);
  chosen.sort(([, a], [, b]) => Math.sign(b.sum) - Math.sign(a.sum));
  const drawn = chosen.slice(0, MOST_LINES).map(([key, { all, times }]) => {
    const passing = [...all].filter((counter) => hasCounter(counter, key)).length;
    const part = passing < all.size ? `${withCommas(passing)} of ${withCommas(all.size)} counters` : undefined;
    return { key, label: texts[key] ?? '', remark: [part, partOfTime([...times.values()])].filter(Boolean).join(', ') };
  });
  return { drawn, available: chosen.length };
}

/** A line for each count register. One that was only saved and put back is left out, unless there are no others. */
export function registerLines({ tables, counters, boxes }: ReportData, { hasCounter }: Matches): ChartLines {
  const all = [...new Set(tables.readings.counter)].filter((counter) => hasCounter(counter));
  const ran = new Set(tables.gains.counter);
  const chosen = all.some((counter) => ran.has(counter)) ? all.filter((counter) => ran.has(counter)) : all;
  const drawn = chosen.slice(0, MOST_LINES).map((key) => {
    const { box = 0, name = '' } = counters[key] ?? {};
    return { key, label: `${boxes[box]?.name ?? ''} ${name}`, remark: '' };
  });
  return { drawn, available: chosen.length };
}

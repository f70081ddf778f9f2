import { hex } from '../../base/numbers';
import { cell, flags, markKinds, type ReportData } from './report-data';

const NS_PER_US = 1000;

/** Each box is a process, with one thread for its accesses and marks, and one for each counter. */
function* eventsOf(data: ReportData): Generator<object> {
  const { texts, lanes, rows, places, tables } = data;
  const { accesses, holds, readings, marks } = tables;
  // Without times, an access takes a microsecond.
  const ts = (at: number): number => (data.hasTimes ? cell(accesses.time, at) / NS_PER_US : at);
  const text = (column: Uint32Array, index: number): string | undefined => texts[cell(column, index)] || undefined;
  const ofLane = (lane = 0): object => ({ pid: lane + 1, tid: lane + 1 });
  // Perfetto wants a thread's number to be unique among all processes.
  const ofRow = (row: number): object => ({ pid: (rows[row]?.lane ?? 0) + 1, tid: lanes.length + row + 1 });

  const ranks = [...lanes.keys()].sort((a, b) => (lanes[a]?.order ?? 0) - (lanes[b]?.order ?? 0));
  for (const [rank, lane] of ranks.entries()) {
    yield { ph: 'M', name: 'process_name', ...ofLane(lane), args: { name: lanes[lane]?.name } };
    yield { ph: 'M', name: 'process_sort_index', ...ofLane(lane), args: { sort_index: rank } };
    yield { ph: 'M', name: 'thread_name', ...ofLane(lane), args: { name: 'accesses' } };
  }
  for (const [row, { name }] of rows.entries()) yield { ph: 'M', name: 'thread_name', ...ofRow(row), args: { name } };

  for (const [index, row] of holds.row.entries()) {
    const [from, to] = [cell(holds.from, index), cell(holds.to, index)];
    const dur = data.hasTimes ? (cell(accesses.time, to) - cell(accesses.time, from)) / NS_PER_US : to - from;
    const args = { holder: text(holds.who, index) };
    yield { ph: 'X', cat: 'hold', name: text(holds.event, index), ts: ts(from), dur, ...ofRow(row), args };
  }
  for (const [index, row] of readings.row.entries()) {
    const args = { value: cell(readings.value, index) };
    yield { ph: 'C', cat: 'count', name: rows[row]?.name, ts: ts(cell(readings.at, index)), ...ofRow(row), args };
  }
  for (const [index, at] of marks.at.entries()) {
    const [name, args] = [markKinds[cell(marks.kind, index)], { what: text(marks.text, index) }];
    yield { ph: 'i', s: 'p', cat: 'mark', name, ts: ts(at), ...ofLane(cell(marks.lane, index)), args };
  }
  for (const { at, rule, ...args } of data.findings) {
    const drawnAt = at ?? accesses.line.length - 1;
    yield { ph: 'i', s: 'g', cat: 'finding', name: rule, ts: ts(Math.max(0, drawnAt)), ...ofLane(), args };
  }
  for (const [at, bits] of accesses.flags.entries()) {
    const place = places[cell(accesses.place, at)];
    if (!place || bits & flags.pmi) continue;
    const name = `${bits & flags.write ? 'write' : 'read'} ${place.register || place.address}`;
    const args = {
      line: cell(accesses.line, at),
      where: place.where,
      value: bits & flags.hasValue ? hex(accesses.value[at] ?? 0n) : undefined,
      event: text(accesses.event, at),
      who: text(accesses.who, at),
      error: text(accesses.error, at),
    };
    yield { ph: 'i', s: 't', cat: 'access', name, ts: ts(at), ...ofLane(place.lane), args };
  }
}

/** The lines of a Trace Event file, which Perfetto opens. */
export function* traceEventLines(data: ReportData): Generator<string> {
  const otherData = { trace: data.title, ...Object.fromEntries(data.facts) };
  yield `{"displayTimeUnit":"ns","otherData":${JSON.stringify(otherData)},"traceEvents":[`;
  let held: string | undefined;
  for (const event of eventsOf(data)) {
    if (held !== undefined) yield `${held},`;
    held = JSON.stringify(event);
  }
  if (held !== undefined) yield held;
  yield ']}';
}

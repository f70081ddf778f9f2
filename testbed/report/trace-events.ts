import { hex } from '../../base/numbers';
import { cell, flags, markKinds, type ReportData } from './report-data';

const NS_PER_US = 1000;

/** Each box is a process, with one thread for its accesses and marks, and one for each counter. */
function* eventsOf(data: ReportData): Generator<object> {
  const { texts, boxes, counters, targets, tables } = data;
  const { accesses, periods, readings, marks } = tables;
  // Without times, an access takes a microsecond.
  const ts = (at: number): number => (data.hasTimes ? cell(accesses.time, at) / NS_PER_US : at);
  const text = (column: Uint32Array, index: number): string | undefined => texts[cell(column, index)] || undefined;
  const ofBox = (box = 0): object => ({ pid: box + 1, tid: box + 1 });
  // Perfetto wants a thread's number to be unique among all processes.
  const ofCounter = (counter: number): object => ({
    pid: (counters[counter]?.box ?? 0) + 1,
    tid: boxes.length + counter + 1,
  });

  const ranks = [...boxes.keys()].sort((a, b) => (boxes[a]?.order ?? 0) - (boxes[b]?.order ?? 0));
  for (const [rank, box] of ranks.entries()) {
    yield { ph: 'M', name: 'process_name', ...ofBox(box), args: { name: boxes[box]?.name } };
    yield { ph: 'M', name: 'process_sort_index', ...ofBox(box), args: { sort_index: rank } };
    yield { ph: 'M', name: 'thread_name', ...ofBox(box), args: { name: 'accesses' } };
  }
  for (const [counter, { name }] of counters.entries())
    yield { ph: 'M', name: 'thread_name', ...ofCounter(counter), args: { name } };

  for (const [index, counter] of periods.counter.entries()) {
    const [from, to] = [cell(periods.from, index), cell(periods.to, index)];
    const dur = data.hasTimes ? (cell(accesses.time, to) - cell(accesses.time, from)) / NS_PER_US : to - from;
    const args = { holder: text(periods.owner, index) };
    yield { ph: 'X', cat: 'hold', name: text(periods.event, index), ts: ts(from), dur, ...ofCounter(counter), args };
  }
  for (const [index, counter] of readings.counter.entries()) {
    const args = { value: cell(readings.value, index) };
    if (Number.isNaN(args.value)) continue;
    yield {
      ph: 'C',
      cat: 'count',
      name: counters[counter]?.name,
      ts: ts(cell(readings.at, index)),
      ...ofCounter(counter),
      args,
    };
  }
  for (const [index, at] of marks.at.entries()) {
    const [name, args] = [markKinds[cell(marks.kind, index)], { what: text(marks.text, index) }];
    yield { ph: 'i', s: 'p', cat: 'mark', name, ts: ts(at), ...ofBox(cell(marks.box, index)), args };
  }
  for (const { at, rule, severity, line, origin, message, effect, fix } of data.findings) {
    const args = { severity, line, origin, message, effect, fix };
    const drawnAt = at ?? accesses.line.length - 1;
    yield { ph: 'i', s: 'g', cat: 'finding', name: rule, ts: ts(Math.max(0, drawnAt)), ...ofBox(), args };
  }
  for (const [at, bits] of accesses.flags.entries()) {
    const target = targets[cell(accesses.target, at)];
    if (!target || bits & flags.pmi) continue;
    const name = `${bits & flags.write ? 'write' : 'read'} ${target.register || target.address}`;
    const args = {
      line: cell(accesses.line, at),
      where: target.where,
      value: bits & flags.hasValue ? hex(accesses.value[at] ?? 0n) : undefined,
      event: text(accesses.event, at),
      who: text(accesses.owner, at),
      error: text(accesses.error, at),
    };
    yield { ph: 'i', s: 't', cat: 'access', name, ts: ts(at), ...ofBox(target.box), args };
  }
}

/** The lines of a Trace Event file, which Perfetto opens. */
export function* traceEventLines(data: ReportData): Generator<string> {
  const otherData = { trace: data.title, ...Object.fromEntries(data.facts) };
  yield `{"displayTimeUnit":"ns","otherData":${JSON.stringify(otherData)},"traceEvents":[`;
  let previous: string | undefined;
  for (const event of eventsOf(data)) {
    if (previous !== undefined) yield `${previous},`;
    previous = JSON.stringify(event);
  }
  if (previous !== undefined) yield previous;
  yield ']}';
}

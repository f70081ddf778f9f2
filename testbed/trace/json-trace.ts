import { InputError } from '../../pmu/base/input-error';
import type { Line } from '../../pmu/base/text-file';
import { Fields } from './fields';
import { isHeader, parseHeader } from './header';
import { parseTraffic } from './json-line';
import type { Trace, TraceEntry, Warn } from './trace';

/** The error with the place of its line. */
function placed(error: unknown, name: string, { number }: Line): unknown {
  if (error instanceof SyntaxError) return new InputError(`${name}:${number}: the line is not valid JSON`);
  return error instanceof InputError ? new InputError(`${name}:${number}: ${error.message}`) : error;
}

function entryOf({ number, text }: Line): TraceEntry {
  let fields = Fields.parse(text);
  if (!fields.has('op')) fields = fields.folded();
  if (isHeader(fields)) throw new InputError('a second trace begins here, and a file holds one');
  return { line: number, traffic: parseTraffic(fields) };
}

function* entriesOf(name: string, lines: IterableIterator<Line>, warn: Warn): Generator<TraceEntry> {
  for (const line of lines) {
    let entry: TraceEntry;
    try {
      entry = entryOf(line);
    } catch (error) {
      if (line.text.trim() === '') continue;
      if (!(error instanceof SyntaxError && lines.next().done)) throw placed(error, name, line);
      return warn(`${name}:${line.number}: the trace is cut off in this line, and was read up to there`);
    }
    yield entry;
  }
}

/** @param lines from the header on */
export function readJsonTrace(name: string, lines: IterableIterator<Line>, warn: Warn): Trace {
  const first = lines.next().value as Line;
  try {
    const header = parseHeader(Fields.parse(first.text).folded());
    return { format: 'pmulab', name, header, entries: entriesOf(name, lines, warn) };
  } catch (error) {
    lines.return?.();
    throw placed(error, name, first);
  }
}

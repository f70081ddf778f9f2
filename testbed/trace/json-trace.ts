import { InputError } from '../../pmu/base/input-error';
import type { Line } from '../../pmu/base/text-file';
import { Fields } from './fields';
import { isHeader, parseHeader } from './header';
import { parseTraffic } from './json-line';
import { cutOff, isUnterminated, placed } from './line-errors';
import type { Trace, TraceEntry, Warn } from './trace';

const described = (error: unknown): unknown =>
  error instanceof SyntaxError ? new InputError('the line is not valid JSON') : error;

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
      if (!(error instanceof SyntaxError && lines.next().done)) throw placed(described(error), name, line);
      return warn(cutOff(name, line));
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
    const isCut = error instanceof SyntaxError && isUnterminated(first);
    throw placed(isCut ? new InputError('the trace is cut off in its header') : described(error), name, first);
  }
}

import { InputError } from '../../pmu/base/input-error';
import { displayName, type Line, readLines } from '../../pmu/base/text-file';
import { readJsonTrace } from './json-trace';
import type { Trace, Warn } from './trace';

export interface Script {
  readonly format: 'script';
  readonly name: string;
  readonly lines: Iterable<Line>;
}

function* rejoined(seen: readonly Line[], rest: Generator<Line>): Generator<Line> {
  try {
    yield* seen;
    yield* rest;
  } finally {
    rest.return(undefined);
  }
}

/** Tells a script from each kind of trace by its first lines. The file is opened once, so it may be `-` or a pipe. */
export function openInput(path: string, warn: Warn): Script | Trace {
  const [name, rest] = [displayName(path), readLines(path)];
  let next = rest.next();
  while (!next.done && next.value.text.trim() === '') next = rest.next();
  const seen = next.done ? [] : [next.value];
  if (seen[0]?.text.trimStart().startsWith('{')) return readJsonTrace(name, rejoined(seen, rest), warn);
  return { format: 'script', name, lines: rejoined(seen, rest) };
}

export function readTrace(path: string, warn: Warn): Trace {
  const input = openInput(path, warn);
  if (input.format !== 'script') return input;
  throw new InputError(`${input.name} is not a trace; record one with --trace`);
}

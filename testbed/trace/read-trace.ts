import { at, InputError } from '../../base/input/input-error';
import { displayName, type TextLine, readLines } from '../../base/input/text-file';
import { loadMachineSpec } from '../../machines/load-machine';
import type { MachineChoice } from '../../sim';
import type { MachineSpec } from '../../machines/machine-spec';
import { Diagnostics } from './diagnostics';
import { isBlankOrComment, readJsonTrace } from './json-trace';
import { isLikwidLine } from './likwid/lines';
import { likwidEntries } from './likwid/log';
import { type ScriptOptions, scriptOptions } from './script-options';
import type { Trace, TraceFormat, Warn } from './trace';
import { isTracepointLine, tracepointEntries } from './tracepoints';

export interface Script {
  readonly format: 'script';
  readonly name: string;
  /** The script's own options, which the command line overrides. */
  readonly options: ScriptOptions;
  readonly lines: Iterable<TextLine>;
}

/** A log may begin with other programs' output. A file is taken for a script if this much of it shows no format. */
const LOOK_AHEAD_CHARACTERS = 1 << 20;
const REGISTER_TOOL =
  /^\s*(?:(?:sudo|doas)\s+(?:-\S+\s+)*)?(?:[\w./]*\/)?(?:rdmsr|wrmsr|rdpmc|setpci|devmem|advance)\s/i;

function formatOf(text: string, isFirst: boolean): TraceFormat | 'script' | undefined {
  if (isFirst && text.trimStart().startsWith('{')) return 'pmulab';
  const command = REGISTER_TOOL.test(text) ? text.replace(/#.*/, '') : text;
  // A task in a kernel trace may have the name of a register tool, so tracepoints are tested first.
  if (isTracepointLine(command)) return 'tracepoints';
  if (REGISTER_TOOL.test(text)) return 'script';
  return isLikwidLine(text) ? 'likwid' : undefined;
}

/** The first lines, up to the one that shows the format or that cannot be read. */
interface FirstLines {
  readonly format: ReturnType<typeof formatOf>;
  readonly seen: readonly TextLine[];
  readonly failure?: InputError;
}

function lookAhead(lines: Generator<TextLine>): FirstLines {
  const seen: TextLine[] = [];
  let isFirst = true;
  let format: FirstLines['format'];
  try {
    for (let characters = 0; !format && characters < LOOK_AHEAD_CHARACTERS;) {
      const next = lines.next();
      if (next.done) break;
      const { text } = next.value;
      format = formatOf(text, isFirst);
      // After `#!`, a brace begins a shell's group of commands.
      isFirst &&= isBlankOrComment(text) && !text.startsWith('#!');
      seen.push(next.value);
      characters += text.length + 16;
    }
  } catch (error) {
    if (!(error instanceof InputError) || seen.length === 0) throw error;
    // The error is thrown later, because a script must run up to its bad line.
    return { format, seen, failure: error };
  }
  return { format, seen };
}

function* rejoined({ seen, failure }: FirstLines, rest: Generator<TextLine>): Generator<TextLine> {
  try {
    yield* seen;
    if (failure) throw failure;
    yield* rest;
  } finally {
    rest.return(undefined);
  }
}

/**
 * Detects the format from the first lines. The file is opened only once, so it may be `-` or a pipe.
 * @param machine the machine that a LIKWID log was recorded on, which is needed to locate its PCI devices
 */
export function openInput(path: string, warn: Warn, machine?: MachineChoice): Script | Trace {
  const [name, rest] = [displayName(path), readLines(path)];
  const start = lookAhead(rest);
  const [{ format, seen }, lines] = [start, rejoined(start, rest)];
  const diagnostics = new Diagnostics(name, warn);
  const file = { name, isCutOff: () => diagnostics.isCutOff };
  switch (format) {
    case 'pmulab':
      return { format, ...file, ...readJsonTrace(lines, diagnostics) };
    case 'tracepoints':
      return { format, ...file, entries: tracepointEntries(lines, diagnostics) };
    case 'likwid': {
      const spec = machine === undefined ? undefined : loadMachineSpec(machine);
      return { format, ...file, entries: likwidEntries(lines, diagnostics, spec) };
    }
    default: {
      const header = format ? undefined : seen.find(({ text }) => /^[^#]*"format": *"pmulab-trace"/.test(text));
      if (header)
        throw new InputError(
          `${name}:${header.number}: a trace has one JSON object on each line, and begins with this header`,
        );
      return { format: 'script', name, options: scriptOptions(name, seen), lines };
    }
  }
}

export function readTrace(path: string, warn: Warn, machine?: MachineChoice): Trace {
  const input = openInput(path, warn, machine);
  if (input.format !== 'script') return input;
  const [first] = input.lines;
  if (!first) throw new InputError(`${input.name} is empty`);
  throw new InputError(
    `${input.name} is not a trace from --trace, from Linux's msr tracepoints or from LIKWID's -V 3; for a script, add --trace to 'pmulab run'`,
  );
}

/** The machine that a trace was recorded on: the one that the user names, or else the one in the header. */
export function specOf({ name, header }: Trace, machine?: MachineChoice): MachineSpec {
  if (machine !== undefined) return loadMachineSpec(machine);
  if (header) return at(`${name}: in the header`, () => loadMachineSpec(header.machine));
  throw new InputError(
    `${name} does not say what it was recorded on; give --machine, with a preset or a file from 'pmulab capture'`,
  );
}

import { InputError } from '../../base/input/input-error';
import type { TextLine } from '../../base/input/text-file';
import { JsonFields } from './fields';
import { isHeader, MARKS_END, parseHeader } from './header';
import { parseRecord, parseMsrLine } from './json-line';
import type { Diagnostics } from './diagnostics';
import type { ClockMark, Trace, TraceEntry } from './trace';

export const isBlankOrComment = (text: string): boolean => /^\s*(#|\/\/|$)/.test(text);

const asInputError = (error: unknown): unknown =>
  error instanceof SyntaxError ? new InputError('the line is not valid JSON') : error;

/** @param listed collects a list of PCI functions that continues over several lines */
function entryOf({ number, text }: TextLine, listed: string[]): TraceEntry | ClockMark | 'end' | undefined {
  const access = parseMsrLine(text);
  if (access) return { line: number, traffic: access };
  let fields = JsonFields.parse(text);
  if (!fields.has('op')) fields = fields.lowerCased();
  if (isHeader(fields)) throw new InputError('a second trace begins here, and a file holds one');
  const record = parseRecord(fields);
  if (record.kind === 'clock' && fields.flag('end')) return 'end';
  if (record.kind === 'clock' || record.kind === 'timer') return record;
  if (record.kind !== 'pci-functions') return { line: number, traffic: record };
  listed.push(...record.pciFunctions);
  return fields.flag('more') ? undefined : { line: number, traffic: { ...record, pciFunctions: listed.splice(0) } };
}

/** Whether this is an incomplete last line. An editor may have added line ends after it. */
function endsMidLine(line: TextLine, rest: Iterable<TextLine>): boolean {
  for (const { text } of rest) if (text.trim() !== '') return false;
  const text = line.text.trim();
  return line.unterminated ?? (text.startsWith('{') && !text.endsWith('}'));
}

function* entriesOf(
  lines: IterableIterator<TextLine>,
  diagnostics: Diagnostics,
  marksEnd: boolean,
): Generator<TraceEntry | ClockMark> {
  const listed: string[] = [];
  let lacksEnd = marksEnd;
  for (const line of lines) {
    let entry: ReturnType<typeof entryOf>;
    try {
      entry = entryOf(line, listed);
    } catch (error) {
      if (isBlankOrComment(line.text)) continue;
      if (!(error instanceof SyntaxError && endsMidLine(line, lines)))
        throw diagnostics.located(asInputError(error), line);
      diagnostics.cutOff(line);
      return;
    }
    if (entry === 'end') lacksEnd = false;
    else if (entry) yield entry;
  }
  if (lacksEnd) diagnostics.lacksEnd();
}

function* withoutMarks(all: Iterable<TraceEntry | ClockMark>): Generator<TraceEntry> {
  for (const each of all) if ('traffic' in each) yield each;
}

/** @param lines all the lines, including the header */
export function readJsonTrace(
  lines: IterableIterator<TextLine>,
  diagnostics: Diagnostics,
): Pick<Trace, 'header' | 'entries' | 'withMarks'> {
  let first = lines.next().value as TextLine;
  while (isBlankOrComment(first.text)) first = lines.next().value as TextLine;
  try {
    const fields = JsonFields.parse(first.text).lowerCased();
    const header = parseHeader(fields);
    const withMarks = entriesOf(lines, diagnostics, fields.flag(MARKS_END));
    return { header, entries: withoutMarks(withMarks), withMarks };
  } catch (error) {
    lines.return?.();
    const isCut = error instanceof SyntaxError && first.unterminated;
    throw diagnostics.located(
      isCut ? new InputError('the trace is cut off in its header') : asInputError(error),
      first,
    );
  }
}

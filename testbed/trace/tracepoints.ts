import { InputError, quote } from '../../base/input/input-error';
import { limits } from '../../base/input/limits';
import type { TextLine } from '../../base/input/text-file';
import type { Transfer } from '../../pmu/bus/traffic';
import type { Diagnostics } from './diagnostics';
import type { TraceEntry } from './trace';
import { type TracepointContext, parseContext } from './tracepoint-context';

/** `perf script` puts the subsystem's name, `msr:`, in front. */
const EVENT = /(?:^|\s)(?:msr:)?(read_msr|write_msr|rdpmc):(?:\s+|$)/i;
/** The kernel's format, `%x, value %llx%s`. A function name or the end of a comment may follow. */
const PRINTED = /^(?:0x)?([0-9a-f]{1,8})\s*,\s*value\s+(?:0x)?([0-9a-f]{1,16})(\s+#GP)?(?:\s|$)/i;
/** The format under ftrace's `fields` option. */
const FIELDS = /^msr=0x([0-9a-f]{1,8})\b.{0,24}?\sval=0x([0-9a-f]{1,16})\b.{0,32}?\sfailed=0x(?:0\b|([0-9a-f]+))/i;
/** How ftrace, trace-cmd and perf report lost events. "buffer started" means that older events were overwritten. */
const LOSS = /^\s*CPU:\d+ \[(?:LOST |\d+ )*EVENTS|^#+ CPU \d+ buffer started|PERF_RECORD_LOST/i;
const TOTALS = /^# entries-in-buffer\/entries-written: (\d+)\/(\d+)/i;
const HEADING = /^\s*(?:# tracer: |cpus=\d+\s*$)/i;
const ANY_EVENT = /\s\[\d{3,4}\]\s.{0,12}?\s*\d+\.\d{6,9}:\s/;

/** Whether only ftrace, trace-cmd or `perf script` would print this line. */
export function isTracepointLine(text: string): boolean {
  if (HEADING.test(text)) return true;
  if (/^\s*(#|echo\s)/i.test(text) && !/^\s*#\S*-\d/.test(text)) return false;
  return EVENT.test(text) || LOSS.test(text) || ANY_EVENT.test(text.slice(0, 200));
}

function transferIn(event: string, payload: string, { cpu, timeNs }: TracepointContext): Transfer {
  const [, register, digits = '', failed] = PRINTED.exec(payload) ?? FIELDS.exec(payload) ?? [];
  if (register === undefined)
    throw new InputError(`${event} is followed by ${quote(payload)}, not by an MSR and a value, as in '38f, value 3'`);
  if (cpu === undefined)
    throw new InputError("the line names no CPU; keep ftrace's context-info option on, or give perf script -F +cpu");
  if (cpu >= limits.cpus) throw new InputError(`CPU ${cpu} is past the limit of 8,192 CPUs`);
  const [number, kind] = [parseInt(register, 16), event === 'write_msr' ? ('write' as const) : ('read' as const)];
  // The value that the kernel prints for a read that faulted is meaningless.
  const value = failed && kind === 'read' ? undefined : BigInt(`0x${digits}`);
  const error = failed ? 'EIO' : undefined;
  return event === 'rdpmc'
    ? { kind, timeNs, space: 'rdpmc', cpu, index: number, value, error }
    : { kind, timeNs, space: 'msr', cpu, address: number, value, error };
}

/** Yields the accesses in a kernel trace. Other events, stack traces and headings are ignored. */
export function* tracepointEntries(lines: Iterable<TextLine>, diagnostics: Diagnostics): Generator<TraceEntry> {
  let [afterGap, hasLost, isEmpty] = [false, false, true];
  const noteLoss = ({ number }: TextLine, what: string): void => {
    if (!hasLost) diagnostics.warn(`${what}; record again with a larger buffer, or a filter on the MSRs`, number);
    hasLost = true;
  };
  for (const line of lines) {
    const { text } = line;
    const found = text.startsWith('# ') ? null : EVENT.exec(text);
    if (!found) {
      const [, kept = 0, written = 0] = TOTALS.exec(text)?.map(Number) ?? [];
      if (kept < written) noteLoss(line, `the oldest ${written - kept} events were overwritten`);
      if (LOSS.test(text)) {
        afterGap = true;
        noteLoss(line, 'the kernel lost events here');
      } else if (line.unterminated && /^\s*[^#\s]/.test(text)) diagnostics.cutOff(line);
      continue;
    }
    const context = parseContext(text.slice(0, found.index));
    let traffic: Transfer;
    try {
      traffic = transferIn(found[1]?.toLowerCase() ?? '', text.slice(found.index + found[0].length), context);
    } catch (error) {
      if (!line.unterminated || context.cpu === undefined) throw diagnostics.located(error, line);
      diagnostics.cutOff(line);
      return;
    }
    if (line.unterminated && !traffic.error) diagnostics.mayBeCutOff(line);
    yield { line: line.number, traffic, task: context.task, afterGap };
    afterGap = isEmpty = false;
  }
  if (isEmpty) diagnostics.warn('it has no msr:read_msr, msr:write_msr or msr:rdpmc event');
}

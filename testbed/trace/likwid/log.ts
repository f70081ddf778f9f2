import type { TextLine } from '../../../base/input/text-file';
import type { MachineSpec } from '../../../machines/machine-spec';
import type { Diagnostics } from '../diagnostics';
import type { TraceEntry } from '../trace';
import { AccessJoiner } from './accesses';
import { isLikwidLine, parseLogLine, type LogMessage } from './lines';

/**
 * Yields the accesses in the output of `likwid-perfctr -V 3`.
 * @param spec locates the accesses in PCI and memory space; without it they are left out
 */
export function* likwidEntries(
  lines: Iterable<TextLine>,
  diagnostics: Diagnostics,
  spec?: MachineSpec,
): Generator<TraceEntry> {
  const accesses = new AccessJoiner(spec);
  let isEmpty = true;
  for (const line of lines) {
    let message: LogMessage | undefined;
    try {
      message = parseLogLine(line.text);
    } catch (error) {
      if (!line.unterminated) throw diagnostics.located(error, line);
    }
    if (line.unterminated) {
      if (message && 'register' in message) {
        // A routine's message ends in a space, so one that has the space is complete.
        if (!line.text.endsWith(' ')) diagnostics.mayBeCutOff(line);
      } else if (isLikwidLine(line.text) || /^\s*D(E(B(U(G.*)?)?)?)?$/.test(line.text)) diagnostics.cutOff(line);
    }
    if (!message) continue;
    isEmpty &&= !('register' in message);
    accesses.take(message, line.number);
    yield* accesses.settled();
  }
  yield* accesses.settled(true);
  const { unplaced } = accesses;
  if (unplaced)
    diagnostics.warn(
      `left out ${unplaced.count} of the accesses, from here on, to devices that the log does not identify or the machine lacks`,
      unplaced.line,
    );
  if (isEmpty) diagnostics.warn('it has no register access; run LIKWID with -V 3, in direct or daemon mode');
}

import type { TextLine } from '../../../base/input/text-file';
import type { MachineSpec } from '../../../machines/machine-spec';
import { cutOff, mayBeCutOff, placed } from '../line-errors';
import type { TraceEntry, Warn } from '../trace';
import { AccessJoiner } from './accesses';
import { isLikwidLine, parseLogLine, type LogMessage } from './lines';

/**
 * The accesses in the output of `likwid-perfctr -V 3`.
 * @param platform places those in PCI and memory space; without it they are left out
 */
export function* likwidEntries(
  name: string,
  lines: Iterable<TextLine>,
  warn: Warn,
  spec?: MachineSpec,
): Generator<TraceEntry> {
  const accesses = new AccessJoiner(spec);
  let isEmpty = true;
  for (const line of lines) {
    let message: LogMessage | undefined;
    try {
      message = parseLogLine(line.text);
    } catch (error) {
      if (!line.unterminated) throw placed(error, name, line);
    }
    if (line.unterminated) {
      if (message && 'register' in message) {
        // A remark ends in a space.
        if (!line.text.endsWith(' ')) warn(mayBeCutOff(name, line));
      } else if (isLikwidLine(line.text) || /^\s*D(E(B(U(G.*)?)?)?)?$/.test(line.text)) warn(cutOff(name, line));
    }
    if (!message) continue;
    isEmpty &&= !('register' in message);
    accesses.take(message, line.number);
    yield* accesses.settled();
  }
  yield* accesses.settled(true);
  const { unplaced } = accesses;
  if (unplaced)
    warn(
      `${name}:${unplaced.line}: left out ${unplaced.count} of the accesses, from here on, to devices that the log does not identify or the machine lacks`,
    );
  if (isEmpty) warn(`${name}: it has no register access; run LIKWID with -V 3, in direct or daemon mode`);
}

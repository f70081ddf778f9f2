import { readFileSync, statSync } from 'node:fs';
import { shellWord } from '../base/shell-word';
import type { FindingOptions } from './checking';

const LARGEST_INSPECTED_BYTES = 1 << 24;

/** pmulab reads a file with a byte-order mark or with CRLF line ends, but a shell does not. */
function isSavedForWindows(path: string): boolean {
  const found = statSync(path, { throwIfNoEntry: false });
  if (!found?.isFile() || found.size > LARGEST_INSPECTED_BYTES) return false;
  return /^(\xef\xbb\xbf|\xff\xfe|\xfe\xff)|\r\n/.test(readFileSync(path, 'latin1'));
}

/**
 * Gives the `exec` line that does what `run` or `check` was asked to do, for a script that needs a real shell.
 * @param options those of the command line and of the script's own comments
 */
export function execAdvice(
  path: string,
  interpreter: readonly string[],
  options: FindingOptions,
  { check = false } = {},
): string {
  const { machine, workload = 'mixed', seed, fault, eventsFile, trace, ignore, failOn, output, json } = options;
  const values = {
    ...{ machine, workload, seed, fault, 'events-file': eventsFile, trace },
    ...(check && { ignore, 'fail-on': failOn, output }),
  };
  const words = [
    ...Object.entries(values).flatMap(([name, given]) =>
      [given ?? []].flat().flatMap((one) => [`--${name}`, String(one)]),
    ),
    ...(check ? ['--check', ...(json ? ['-j'] : [])] : []),
    '--',
    ...interpreter,
    // Without a file, a shell reads standard input too.
    ...(path === '-' ? [] : [path.replace(/^(?=[-+])/, './')]),
  ];
  const first = isSavedForWindows(path) ? ', first save it with LF line ends and no byte-order mark' : '';
  return `To run it in a real shell${first}: pmulab exec ${words.map(shellWord).join(' ')}`;
}

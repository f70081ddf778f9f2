import { at } from '../../base/input/input-error';
import { parseInteger } from '../../base/numbers';
import { escapedWord, isPrintable, unescapedWord } from '../../base/shell-word';
import type { TextLine } from '../../base/input/text-file';

/** The options that a script declares for itself. They have the same names as on the command line. */
export interface ScriptOptions {
  machine?: string;
  workload?: string;
  seed?: bigint;
  fault?: string[];
}

const DIRECTIVE = /^\s*#\s*pmulab\s+(--(?:machine|workload|seed|fault))[\s=]+(\S.*)$/i;

/** The comment that sets an option. A value is escaped if it would not be read back as it is. */
export const optionComment = (flag: string, value: string): string =>
  `# pmulab ${flag} ${isPrintable(value) && !/^[\s='"$]|\s$/.test(value) ? value : escapedWord(value)}`;

/** Reads comments such as `# pmulab --machine zen5`, one option each, from the lines above the first command. */
export function scriptOptions(name: string, lines: readonly TextLine[]): ScriptOptions {
  const options: ScriptOptions = {};
  for (const { number, text } of lines) {
    if (/^\s*[^#\s]/.test(text)) break;
    const [, written, quoted = ''] = DIRECTIVE.exec(text.trimEnd()) ?? [];
    if (written === undefined) continue;
    const value = unescapedWord(quoted) ?? quoted.replace(/^(['"])(.*)\1$/, '$2');
    at(`${name}:${number}`, () => {
      const option = written.toLowerCase();
      if (option === '--machine') options.machine = value;
      else if (option === '--workload') options.workload = value;
      else if (option === '--seed') options.seed = parseInteger(value);
      else (options.fault ??= []).push(value);
    });
  }
  return options;
}

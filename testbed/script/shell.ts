import { InputError, quote } from '../../base/input/input-error';

/** One command of a line. */
export interface ShellCommand {
  readonly words: readonly string[];
  /** Whether the command follows `&&`, and so runs only if the previous command succeeded. */
  readonly conditional: boolean;
}

const TOKEN = /\s*(?:(#.*)|(;|&&)|((?:'[^']*'|"[^"$`]*"|\\.|[^\s'";&|<>()$`\\])+))/y;

const unquote = (word: string): string =>
  word.replace(
    /'([^']*)'|"([^"]*)"|\\(.)/g,
    (_, single?: string, double?: string, escaped?: string) => single ?? double ?? escaped ?? '',
  );

/** Splits a line as a shell would. Expansions are refused, because a guess at one could write a wrong value. */
export function parseCommands(line: string): ShellCommand[] {
  const text = line.trimEnd();
  const commands = [{ words: [] as string[], conditional: false }];
  for (let position = 0; position < text.length; position = TOKEN.lastIndex) {
    TOKEN.lastIndex = position;
    const [found, , separator, word] = TOKEN.exec(text) ?? [];
    if (found === undefined) {
      const rest = text.slice(position).trim();
      if (/^('[^']*|"[^"]*)$/.test(rest)) throw new InputError(`the quote in ${quote(rest)} is not closed`);
      throw new InputError(
        `${quote(rest)} needs a shell: a script has no variables, substitutions, pipes or redirections`,
      );
    }
    if (separator !== undefined) commands.push({ words: [], conditional: separator === '&&' });
    if (word !== undefined) commands.at(-1)?.words.push(unquote(word));
  }
  return commands.filter(({ words }) => words.length > 0);
}

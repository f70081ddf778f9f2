import { at, InputError, quote } from '../../base/input/input-error';
import { refuseLongText } from '../../base/input/limits';
import type { TextLine } from '../../base/input/text-file';

export interface ShellCommand {
  /** The line in which the command begins. */
  readonly line: number;
  readonly words: string[];
  /** What stands between the previous command and this one. */
  readonly after: ';' | '&&' | '||';
  /** A word that a shell would replace with the names of any files that it matches. */
  pattern?: string;
}

/** The script is right for a shell, but uses something that only a real one does. */
export class NeedsShell extends Error {
  /** @param line where, if not in the command that is running */
  constructor(
    message: string,
    readonly line?: number,
  ) {
    super(message);
  }
}

export const needsShell = (text: string, what: string, line?: number): NeedsShell =>
  new NeedsShell(`${quote(text)} needs a shell: a register script has no ${what}`, line);

type Quote = '' | "'" | '"';

/** The next piece of a line, by the quote that is open: plain text, an escape or an operator, or else one character. */
const PIECES: Readonly<Record<Quote, RegExp>> = {
  '': /([^ \t'"\\;&|<>()$`]+)|\\(.?)|&&|\|\||[ \t]+|./sy,
  "'": /([^']+)|'/y,
  '"': /([^"\\$`]+|\\(?=[^"\\$`]))|\\(.?)|./sy,
};
const UNSUPPORTED: Readonly<Partial<Record<string, string>>> = {
  $: 'variables or substitutions',
  '`': 'substitutions',
  '|': 'pipes',
  '&': 'background jobs',
  '<': 'redirections',
  '>': 'redirections',
  '(': 'subshells or functions',
  ')': 'subshells or functions',
};
const RESERVED_WORD =
  /^(if|then|elif|else|fi|for|while|until|do|done|case|esac|select|function|time|coproc|[!{}]|\[\[)$/;
const ASSIGNMENT = /^[A-Za-z_]\w*(\[.*\])?\+?=/;
/** Bash's braces, and a tilde that stands for a home folder. */
const EXPANSION = /\{.*(,|\.\.).*\}|(^|[=:])~/;
const PATTERN = /[*?]|\[.+\]/;
/** Stands for quoted text where these expressions look at a word. */
const QUOTED = '"';

/** Splits text into commands and words as a POSIX shell does, one line at a time. */
class Lexer {
  private commands: ShellCommand[] = [];
  private command: ShellCommand | undefined;
  private operator: ShellCommand['after'] = ';';
  private word: { text: string; unquoted: string; readonly line: number } | undefined;
  private quote: Quote = '';

  /** Returns the commands once they are complete, or nothing if they go on in the next line. */
  push({ number, text }: TextLine): ShellCommand[] | undefined {
    for (let position = 0; position < text.length;) {
      const pieces = PIECES[this.quote];
      pieces.lastIndex = position;
      const [piece = '', plain, escaped] = pieces.exec(text) ?? [];
      if (!this.word && piece.startsWith('#')) break;
      if (escaped === '') return undefined;
      if (escaped === ' ' && !this.word && text.slice(position + 1).trim() === '')
        throw new InputError('there is a space after the backslash, so a shell does not continue the line');
      const unsupported = plain === undefined ? UNSUPPORTED[piece] : undefined;
      if (unsupported) throw needsShell(text.slice(position).trim(), unsupported, number);
      position += piece.length;
      if (plain !== undefined || escaped !== undefined)
        this.add(plain ?? escaped ?? '', this.quote !== '' || plain === undefined, number);
      else if (piece === "'" || piece === '"') {
        this.add('', true, number);
        this.quote = this.quote ? '' : piece;
      } else if (piece === ';' || piece === '&&' || piece === '||') this.endCommand(piece);
      else this.endWord();
    }
    if (this.quote) {
      this.add('\n', true, number);
      return undefined;
    }
    this.endWord();
    if (this.command) this.endCommand(';');
    return this.operator === ';' ? this.commands.splice(0) : undefined;
  }

  /** Returns the commands of a last line that ends in a backslash. */
  end(number: number): ShellCommand[] {
    if (this.quote) throw new InputError(`the quote ${this.quote} is not closed`);
    const last = this.push({ number, text: '' });
    if (!last) throw new InputError(`'${this.operator}' has no command after it`);
    return last;
  }

  private add(text: string, isQuoted: boolean, line: number): void {
    const word = (this.word ??= { text: '', unquoted: '', line });
    word.text += text;
    word.unquoted += isQuoted ? QUOTED : text;
  }

  private endWord(): void {
    if (!this.word) return;
    const { text, unquoted, line } = this.word;
    this.word = undefined;
    if (!this.command && RESERVED_WORD.test(unquoted)) throw needsShell(text, 'loops, conditions or groups', line);
    if (!this.command && ASSIGNMENT.test(unquoted)) throw needsShell(text, 'variables', line);
    if (EXPANSION.test(unquoted)) throw needsShell(text, 'expansion of braces or tildes', line);
    const command = (this.command ??= { line, words: [], after: this.operator });
    command.words.push(text);
    if (PATTERN.test(unquoted)) command.pattern ??= text;
  }

  private endCommand(operator: ShellCommand['after']): void {
    this.endWord();
    if (!this.command) throw new InputError(`'${operator}' has no command before it`);
    this.commands.push(this.command);
    [this.command, this.operator] = [undefined, operator];
  }
}

/**
 * Gives the commands of each line, or of several lines that a shell reads as one. Expansions are refused, because a guess
 * at one could write a wrong value.
 */
export function* commandLists(name: string, lines: Iterable<TextLine>): Generator<readonly ShellCommand[]> {
  const lexer = new Lexer();
  let [first, joined] = [0, ''];
  for (const line of lines) {
    first ||= line.number;
    joined += `${joined && '\n'}${line.text}`;
    const commands = at(`${name}:${first}`, () => {
      refuseLongText('line', joined);
      return lexer.push(line);
    });
    if (!commands) continue;
    [first, joined] = [0, ''];
    yield commands;
  }
  if (first) yield at(`${name}:${first}`, () => lexer.end(first));
}

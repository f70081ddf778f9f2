/** Characters that could end a line or move the cursor, or that pmulab's reader of text files replaces. */
const UNPRINTABLE = /[\p{Cc}\u00a0\u2028\u2029\ufeff]/u;

const asBytes = (character: string): string => Buffer.from(character).toString('hex').replace(/../g, '\\x$&');

/** Quotes text as one word of a shell command, on one line. Unprintable characters need the form `$'…\x0a…'`. */
export function shellWord(text: string): string {
  if (/^[\w@%+=:,./-]+$/.test(text)) return text;
  if (!UNPRINTABLE.test(text)) return `'${text.replaceAll("'", "'\\''")}'`;
  return escapedWord(text);
}

export const escapedWord = (text: string): string =>
  `$'${text.replace(new RegExp(`${UNPRINTABLE.source}|['\\\\]`, 'gu'), asBytes)}'`;

/** The text of a word that `escapedWord` made, or nothing for any other word. */
export const unescapedWord = (word: string): string | undefined =>
  /^\$'([^']*)'$/
    .exec(word)?.[1]
    ?.replace(/(?:\\x[0-9a-f]{2})+/gi, (bytes) => Buffer.from(bytes.replaceAll('\\x', ''), 'hex').toString());

export const isPrintable = (text: string): boolean => !UNPRINTABLE.test(text);

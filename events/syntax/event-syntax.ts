import { InputError, quote } from '../../base/input/input-error';
import { clausesAsModifiers } from './manual-clauses';

/**
 * In every form, `tokens` are the words at the end that colons separate. After a name, only a catalog can tell masks
 * from modifiers, or a `pmu::` prefix from an event.
 */
export type EventSyntax = { readonly tokens: readonly string[] } & (
  | { readonly form: 'name'; readonly name: string } // NAME:MASK:c=1
  | { readonly form: 'raw'; readonly value: bigint } // r1a8:u
  | { readonly form: 'terms'; readonly head: string; readonly terms: readonly string[] } // cpu/event=0xc0,cmask=2/u
  | { readonly form: 'register'; readonly notation: string; readonly digits: string } // Event[0x4300C3]
);

export const RAW_CODE = /^r(?:0x)?([0-9a-f]{1,40})$/i;

export function parseRawCode(word: string): bigint | undefined {
  const digits = RAW_CODE.exec(word)?.[1];
  return digits === undefined ? undefined : BigInt(`0x${digits}`);
}

export function splitAssignment(token: string): [name: string, value: string | undefined] {
  const equals = token.indexOf('=');
  return equals < 0 ? [token, undefined] : [token.slice(0, equals).trim(), token.slice(equals + 1).trim()];
}

const wordsOf = (text: string, separator: string): string[] => text.split(separator).map((word) => word.trim());

/** A quoted `name='a,b'` may have commas in it. */
const termsOf = (body: string): string[] =>
  (body.match(/(?:='[^']*'|[^,])+/g) ?? []).map((term) => term.trim()).filter(Boolean);

/** After a slash or a bracket, the first colon is optional. */
const tokensAfter = (tail: string): string[] => (tail === '' ? [] : wordsOf(tail.replace(/^:/, ''), ':'));

/** The first stage of parsing an event string. It needs no catalog. */
export function parseSyntax(written: string): EventSyntax {
  const text = clausesAsModifiers(written);
  // A breakpoint's length follows a single slash.
  if (text.includes('/') && !text.startsWith('mem:')) {
    const [head = '', body = '', tail, extra] = wordsOf(text, '/');
    if (tail === undefined) throw new InputError(`the closing slash is missing; did you mean ${quote(`${text}/`)}?`);
    if (extra !== undefined) throw new InputError('more than two slashes');
    return { form: 'terms', head, terms: termsOf(body), tokens: tokensAfter(tail) };
  }
  const open = text.indexOf('[');
  if (open >= 0) {
    const close = text.indexOf(']', open);
    if (close < 0) throw new InputError('the closing bracket is missing');
    const [notation, digits] = [text.slice(0, open).trim(), text.slice(open + 1, close)];
    return { form: 'register', notation, digits, tokens: tokensAfter(text.slice(close + 1).trim()) };
  }
  const [name = '', ...tokens] = wordsOf(text, ':');
  const value = parseRawCode(name);
  return value === undefined ? { form: 'name', name, tokens } : { form: 'raw', value, tokens };
}

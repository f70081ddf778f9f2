import { cached } from '../base/collections';
import { InputError, quote } from '../base/input/input-error';
import { refuseDeepNesting, refuseLongText } from '../base/input/limits';
import type { Catalog } from './catalog';
import type { EventSpec } from './event-spec';
import { parseEvent } from './parse-event';

/**
 * Splits at the commas that stand outside brackets and outside a pair of `fence` characters.
 * Unbalanced text is left in one piece, for its own parser to explain.
 */
export function splitList(text: string, fence: '/' | '@'): string[] {
  const items: string[] = [];
  let start = 0;
  let depth = 0;
  let fenced = false;
  for (let index = 0; index < text.length; index++) {
    const character = text.charAt(index);
    if (character === fence) fenced = !fenced;
    else if (fenced) continue;
    else if ('{(['.includes(character)) refuseDeepNesting(++depth);
    else if ('})]'.includes(character)) depth--;
    else if (character === ',' && depth <= 0) {
      items.push(text.slice(start, index));
      start = index + 1;
    }
  }
  return [...items, text.slice(start)].map((item) => item.trim()).filter(Boolean);
}

function parseGroup(catalog: Catalog, text: string): EventSpec[] {
  const close = text.lastIndexOf('}');
  if (close < 0) throw new InputError(`the group ${quote(text)} has no closing brace`);
  const modifiers = text.slice(close + 1).trim();
  if (modifiers !== '' && !modifiers.startsWith(':'))
    throw new InputError(`a comma is missing before ${quote(modifiers)}`);
  const members = splitList(text.slice(1, close), '/');
  if (members.length === 0) throw new InputError(`the group ${quote(text)} is empty`);
  if (members.some((member) => member.startsWith('{'))) throw new InputError(`groups do not nest: ${quote(text)}`);
  return members.map((member) => parseEvent(catalog, member + modifiers));
}

const MOST_REMEMBERED = 1024;
/** A campaign asks for the same events in case after case. */
const remembered = new WeakMap<Catalog, Map<string, EventSpec[][]>>();

/** perf's `a,{b,c}:u,d`, as groups. An event outside braces is a group of one. */
export function parseEventList(catalog: Catalog, text: string): EventSpec[][] {
  refuseLongText('event string', text);
  const known = cached(remembered, catalog, () => new Map<string, EventSpec[][]>());
  if (known.size === MOST_REMEMBERED) known.clear();
  const groups = cached(known, text, () => {
    const items = splitList(text, '/');
    if (items.length === 0) throw new InputError('an event string is empty');
    return items.map((item) => (item.startsWith('{') ? parseGroup(catalog, item) : [parseEvent(catalog, item)]));
  });
  // Copies, since a measurement tells two mentions of an event apart by identity.
  return groups.map((group) => group.map((event) => ({ ...event })));
}

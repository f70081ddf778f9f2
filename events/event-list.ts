import { cached, memoize } from '../base/collections';
import { ifValid, InputError, quote } from '../base/input/input-error';
import { refuseLongText } from '../base/input/limits';
import type { Catalog } from './catalog';
import type { EventSpec } from './event-spec';
import { parseEvent } from './parse-event';
import { splitList } from './syntax/split-list';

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

/** perf's `name{a,b}` has the form of the uncore manual's `EVENT{edge_det,thresh=1}`, so it must hold only events. */
function parseItem(catalog: Catalog, text: string): EventSpec[] {
  if (text.startsWith('{')) return parseGroup(catalog, text);
  const unnamed = /^[\w-]+(\{.*)$/s.exec(text)?.[1];
  const group = unnamed === undefined ? undefined : ifValid(() => parseGroup(catalog, unnamed));
  return group ?? [parseEvent(catalog, text)];
}

function parseGroups(catalog: Catalog, text: string): EventSpec[][] {
  const items = splitList(text, '/');
  if (items.length === 0) throw new InputError('an event string is empty');
  return items.map((item) => parseItem(catalog, item));
}

/** Lists are cached, because `verify` asks for the same events in case after case. */
const caches = new WeakMap<Catalog, (text: string) => EventSpec[][]>();

/** Parses perf's `a,{b,c}:u,d` into groups. An event outside braces is a group of one. */
export function parseEventList(catalog: Catalog, text: string): EventSpec[][] {
  refuseLongText('event string', text);
  const groupsOf = cached(caches, catalog, () => memoize((list) => parseGroups(catalog, list)));
  // Each call returns copies, because a measurement tells two mentions of an event apart by identity.
  return groupsOf(text).map((group) => group.map((event) => ({ ...event })));
}

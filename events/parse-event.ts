import { at, InputError, quote, unknownName } from '../base/input/input-error';
import { refuseLongText } from '../base/input/limits';
import { configMask } from '../pmu/unit';
import type { Catalog } from './catalog';
import type { EventSpec } from './event-spec';
import { Draft } from './syntax/draft';
import { readPrefix, underPrefix } from './resolve/libpfm-prefix';
import { localName, qualified, unitOfBox, withoutClauses } from './syntax/manual-notation';
import { applyModifier } from './resolve/modifiers';
import { namedEvent } from './resolve/named-event';
import { pmuEvent, RAW_CODE } from './resolve/pmu-event';

/** The manual's `Event[0x4300C3]`: the whole control value, in hexadecimal with or without its prefix. */
function registerEvent(catalog: Catalog, notation: string, digits: string): Draft {
  const { units } = catalog.part;
  const unit = units.find((each) => each.manualNotation?.toLowerCase() === notation.toLowerCase());
  if (!unit)
    throw unknownName(
      'notation',
      notation,
      units.flatMap((each) => each.manualNotation ?? []),
    );
  const hexDigits = /^(?:0x)?([0-9a-f]{1,40})h?$/i.exec(digits.trim().replaceAll('_', ''))?.[1];
  if (hexDigits === undefined) throw new InputError(`${quote(digits)} is not a hexadecimal number`);
  const value = BigInt(`0x${hexDigits}`);
  const draft = new Draft(catalog, unit);
  draft.addRegisterValue(value);
  const { usr, os, int, enable } = unit.control.fields;
  if (usr?.isSet(value)) draft.writtenRings.usr = true;
  if (os?.isSet(value)) draft.writtenRings.os = true;
  const driversBits = [usr, os, int, enable].reduce((mask, field) => mask | (field?.mask ?? 0n), 0n);
  draft.extraControl = value & ~configMask(unit) & ~driversBits;
  return draft;
}

function withModifiers(draft: Draft, tail: string): Draft {
  if (tail !== '') for (const token of tail.replace(/^:/, '').split(':')) applyModifier(draft, token.trim());
  return draft;
}

/** libpfm4's `pmu::EVENT:MASK`. */
function prefixedEvent(catalog: Catalog, pmu: string, [name = '', ...tokens]: readonly string[]): Draft {
  const prefix = readPrefix(catalog.part, pmu);
  if (name === '') throw new InputError(`no event follows ${pmu}::`);
  return underPrefix(prefix, name, namedEvent(catalog, localName(catalog, prefix.unit, name) ?? name, tokens));
}

function draftOf(catalog: Catalog, text: string): Draft {
  if (text.includes('/')) {
    const [head = '', body = '', tail, extra] = text.split('/');
    if (tail === undefined) throw new InputError(`the closing slash is missing; did you mean ${quote(`${text}/`)}?`);
    if (extra !== undefined) throw new InputError('more than two slashes');
    return withModifiers(pmuEvent(catalog, head.trim(), body), tail.trim());
  }
  const open = text.indexOf('[');
  if (open >= 0) {
    const close = text.indexOf(']', open);
    if (close < 0) throw new InputError('the closing bracket is missing');
    const draft = registerEvent(catalog, text.slice(0, open).trim(), text.slice(open + 1, close));
    return withModifiers(draft, text.slice(close + 1).trim());
  }
  const [name = '', ...tokens] = text.split(':').map((token) => token.trim());
  const raw = RAW_CODE.exec(name)?.[1];
  const isOwnName = raw ?? catalog.event(name) ?? catalog.family(name) ?? unitOfBox(catalog, name);
  if (tokens.length > 1 && tokens[0] === '' && !isOwnName) return prefixedEvent(catalog, name, tokens.slice(1));
  if (raw === undefined) return namedEvent(catalog, ...qualified(catalog, name, tokens));
  const draft = new Draft(catalog, catalog.part.core);
  draft.addRegisterValue(BigInt(`0x${raw}`));
  return withModifiers(draft, text.slice(name.length).trim());
}

/** One event in any of the syntaxes of docs/events.md. */
export function parseEvent(catalog: Catalog, written: string): EventSpec {
  refuseLongText('event string', written);
  const text = written.trim();
  if (text === '') throw new InputError('an event string is empty');
  try {
    return draftOf(catalog, withoutClauses(text)).finish(text);
  } catch (error) {
    // A message that already quotes the whole string needs no place in front of it.
    if (error instanceof InputError && error.message.includes(quote(text))) throw error;
    return at(`event ${quote(text)}`, () => {
      throw error;
    });
  }
}

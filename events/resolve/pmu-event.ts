import { InputError, quote, unknownName } from '../../base/input/input-error';
import { parseInteger } from '../../base/numbers';
import { termNames, type UnitType } from '../../pmu/unit';
import type { Catalog } from '../catalog';
import type { CatalogEvent } from '../family';
import { Draft } from '../syntax/draft';
import { localName, qualified } from '../syntax/manual-notation';
import { splitAssignment } from './modifiers';
import { namedEvent } from './named-event';

export const RAW_CODE = /^r(?:0x)?([0-9a-f]{1,40})$/i;

function findUnit(catalog: Catalog, name: string): { unit: UnitType; box?: number } | undefined {
  const named = (wanted: string): UnitType | undefined => catalog.part.units.find((unit) => unit.name === wanted);
  const lower = name.toLowerCase();
  const whole = named(lower);
  if (whole) return { unit: whole };
  const [, stem = '', box] = /^(.+)_(\d{1,9}|\*)$/.exec(lower) ?? [];
  const unit = named(stem);
  return unit && (box === '*' ? { unit } : { unit, box: Number(box) });
}

/** A fixed clock that Linux shows under the first box of `unit`, and that is a unit of its own here. */
function borrowedClock(catalog: Catalog, unit: UnitType): CatalogEvent | undefined {
  const clock = catalog.event(`${unit.name}/clockticks`);
  return clock?.unit === unit ? undefined : clock;
}

function applyTerm(draft: Draft, token: string): void {
  const [name, value] = splitAssignment(token);
  const raw = value === undefined ? RAW_CODE.exec(name)?.[1] : undefined;
  if (raw !== undefined) draft.addRegisterValue(BigInt(`0x${raw}`));
  else if (name.toLowerCase() === 'name' && value) draft.label = value.replace(/^'(.*)'$/, '$1');
  else if (name.toLowerCase() === 'config' && value !== undefined) draft.addRegisterValue(parseInteger(value));
  else if (name.toLowerCase() === 'config1' && value !== undefined) draft.config1 = parseInteger(value);
  else draft.setWritten(name, value ?? '1');
}

/** perf's `pmu/term=value,…/`. A term may be an event's name, and so may the word before the slash. */
export function pmuEvent(catalog: Catalog, head: string, body: string): Draft {
  const tokens = body
    .split(',')
    .map((token) => token.trim())
    .filter(Boolean);
  const target = findUnit(catalog, head);
  if (!target && !catalog.event(head) && !catalog.family(head)) {
    throw unknownName(
      'PMU',
      head,
      catalog.part.units.map((unit) => unit.name),
    );
  }
  const hasCode = tokens.some((token) => /^(event|config)\s*=/i.test(token) || RAW_CODE.test(token));
  // Beside an event code, an unknown word is a mistyped term.
  const isEventName = (token: string): boolean =>
    hasCode
      ? (catalog.event(token) ?? catalog.family(token)) !== undefined
      : !token.includes('=') && !(target && termNames(target.unit).includes(token.toLowerCase()));
  const [name, second] = target ? tokens.filter(isEventName) : [head];
  if (second !== undefined) throw unknownName('term', second, target?.unit.terms ?? []);

  const maskTerms = tokens.filter((token) => /^umask\s*=/i.test(token));
  const spelling =
    (target && name !== undefined ? localName(catalog, target.unit.name, name) : undefined) ?? name ?? head;
  const draft =
    name === undefined && target
      ? new Draft(catalog, target.unit)
      : namedEvent(catalog, ...qualified(catalog, spelling, maskTerms));
  const clock = target && borrowedClock(catalog, target.unit);
  if (target && draft.unit !== target.unit && draft.unit !== clock?.unit) {
    throw new InputError(`${quote(name ?? '')} is an event of ${draft.unit.name}, not of ${target.unit.name}`);
  }
  for (const token of tokens) if (token !== name) applyTerm(draft, token);
  if (name === undefined && !hasCode) {
    throw new InputError(`no event is chosen; add event=CODE or an event's name between the slashes`);
  }
  if (clock?.config === draft.config) {
    if (target?.box) throw new InputError(`only ${target.unit.name}_0 has the clock`);
    return Object.assign(Draft.from(catalog, clock), { label: draft.label });
  }
  draft.box = target?.box;
  return draft;
}

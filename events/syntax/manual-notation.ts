import { InputError, quote } from '../../base/input/input-error';
import type { UnitType } from '../../pmu/unit';
import type { Catalog } from '../catalog';

/** `{a,b}={1,2}` or `a=1`. */
const ASSIGNMENT = String.raw`(?:\{[^{}]*\}\s*=\s*\{[^{}]*\}|\w+\s*=\s*\w+)`;
const REGISTER = String.raw`\w*(?:FILTER|MATCH|MASK|OPCODE)\w*\.`;

/** A filter register's fields, after an event or a group: `with:REGISTER.…` or `(REGISTER.…)`. */
export const FILTER_CLAUSE = String.raw`(?:\bwith:\s*${REGISTER}${ASSIGNMENT}|\(\s*${REGISTER}${ASSIGNMENT}\s*\))`;

/** Control fields, straight after an event's name: `{edge_det,thresh=1}` or `.{umask,opc}={0x1C,1}`. */
export const CONTROL_CLAUSE = String.raw`(?:\.\{[^{}]*\}\s*=\s*\{[^{}]*\}|\{[^{}]*\})`;

const CLAUSES = new RegExp(`${FILTER_CLAUSE}|${CONTROL_CLAUSE}`, 'gi');

const itemsOf = (list: string): string[] => list.replace(/[{}\s]/g, '').split(',');

function asModifiers(clause: string): string {
  if (clause.startsWith('{'))
    return itemsOf(clause)
      .map((item) => `:${item}`)
      .join('');
  const [names = '', values = ''] = clause
    .slice(clause.indexOf('.') + 1)
    .replace(/\)$/, '')
    .split('=');
  const [fields, settings] = [itemsOf(names), itemsOf(values)];
  if (fields.length !== settings.length)
    throw new InputError(`${quote(clause)} has ${fields.length} fields and ${settings.length} values`);
  return fields.map((field, index) => `:${field}=${settings[index] ?? ''}`).join('');
}

/** Rewrites the clauses of Intel's uncore manual as modifiers after colons. */
export const withoutClauses = (text: string): string =>
  /[{(]|with:/i.test(text) ? text.replace(CLAUSES, asModifiers) : text;

/** The manual's short name for a unit: `CHA` for `uncore_cha`. */
export const boxName = (unit: string): string => unit.replace(/^uncore_/, '').toUpperCase();

export const unitOfBox = ({ part }: Catalog, box: string): UnitType | undefined =>
  part.units.find(({ name }) => boxName(name) === boxName(box.toLowerCase()));

/** The catalog's spelling of a name that means something only within one unit. */
export function localName(catalog: Catalog, unit: string, name: string): string | undefined {
  const local = `${unit}/${name}`;
  return (catalog.event(local) ?? catalog.family(local)) ? local : undefined;
}

/** Finds the box of an event under the manual's name: `IMC.CAS_COUNT.RD`, `IMC:CAS_COUNT.RD`, or alone if only one has it. */
export function qualified(
  catalog: Catalog,
  name: string,
  tokens: readonly string[],
): [name: string, tokens: readonly string[]] {
  if (catalog.ownEvent(name) ?? catalog.family(name)) return [name, tokens];
  const { units } = catalog.part;
  const [head = '', ...tail] = name.split('.');
  const unit = unitOfBox(catalog, head);
  if (unit) {
    const [local = '', ...rest] =
      tail.length > 0 ? [tail.join('.'), ...tokens] : tokens[0] === '' ? tokens.slice(1) : tokens;
    const isWholeName = (catalog.event(local) ?? catalog.family(local)?.members[0])?.unit === unit;
    const found = localName(catalog, unit.name, local) ?? (isWholeName ? local : undefined);
    return found === undefined ? [tail.length > 0 ? name : `${head}.${local}`, rest] : [found, rest];
  }
  const owners = units.filter((each) => localName(catalog, each.name, name));
  if (owners.length > 1) {
    throw new InputError(
      `several boxes have ${quote(name)}; write ${owners.map((each) => `${boxName(each.name)}.${name}`).join(' or ')}`,
    );
  }
  return [owners[0] ? `${owners[0].name}/${name}` : name, tokens];
}

import { InputError, quote } from '../../base/input/input-error';

// Intel's uncore manual sets fields with clauses in braces, where perf and libpfm4 use modifiers.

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

/** Rewrites each clause as modifiers: `NAME{edge_det,thresh=1}` becomes `NAME:edge_det:thresh=1`. */
export const clausesAsModifiers = (text: string): string =>
  /[{(]|with:/i.test(text) ? text.replace(CLAUSES, asModifiers) : text;

import { InputError, quote, unknownName } from '../../base/input/input-error';
import type { FaultKind } from './fault';
import { faultKinds } from './kinds';

type FaultValue = boolean | string | number | bigint | undefined;

/** `['dirty-start', 'fail-access=17']`, or the same as a record: `{ 'dirty-start': true, 'fail-access': 17 }`. */
export type FaultOptions = readonly string[] | Readonly<Record<string, FaultValue | readonly FaultValue[]>>;

export interface ChosenFault {
  readonly kind: FaultKind;
  readonly value: string | undefined;
}

/** A fault in the form that `--fault` takes. */
export const faultText = ({ kind, value }: ChosenFault): string =>
  value === undefined ? kind.name : `${kind.name}=${value}`;

const faultNames = faultKinds.map(({ name }) => name);
const squash = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, '');

function choose(name: string, given: string | undefined): ChosenFault {
  const kind = faultKinds.find((each) => squash(each.name) === squash(name));
  if (!kind) throw unknownName('fault', name, faultNames, "'pmulab list faults' shows them");
  const value = given?.trim();
  if (value !== undefined && kind.value === undefined)
    throw new InputError(`the fault ${kind.name} takes no value, and was given ${quote(value)}`);
  if (value === '') throw new InputError(`the fault ${kind.name} needs ${kind.value} after its '='`);
  return { kind, value };
}

function fromText(text: unknown): ChosenFault[] {
  if (typeof text !== 'string') throw new InputError(`a fault in a list is its name, not ${typeof text}`);
  // Commas separate faults only before the first `=`, because a value may be a path that contains commas.
  const [, names = '', value] = /^([^=]*)(?:=(.*))?$/s.exec(text) ?? [];
  return names.split(',').map((name, index, all) => choose(name, index === all.length - 1 ? value : undefined));
}

function fromEntry(name: string, value: unknown): ChosenFault[] {
  if (Array.isArray(value)) return value.flatMap((each) => fromEntry(name, each));
  if (typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint')
    return [choose(name, String(value))];
  const chosen = choose(name, undefined);
  if (value === true) return [chosen];
  if (value === false || value === undefined) return [];
  throw new InputError(`the fault ${chosen.kind.name} is true, false or a value, not ${typeof value}`);
}

/** Returns the chosen faults in the order of injection, without duplicates. */
export function chooseFaults(options: unknown): ChosenFault[] {
  if (typeof options !== 'object' || options === null)
    throw new InputError("faults are a list such as ['dirty-start'], or a record such as { 'fail-access': 17 }");
  const given = Array.isArray(options)
    ? options.flatMap(fromText)
    : Object.entries(options).flatMap(([name, value]) => fromEntry(name, value));
  if (given.length === 0) return [];
  const distinct = [...new Map(given.map((fault) => [faultText(fault), fault])).values()];
  return faultKinds.flatMap((kind) => {
    const own = distinct.filter((fault) => fault.kind === kind);
    if (own.length > 1 && !kind.repeatable)
      throw new InputError(`the fault ${kind.name} is given twice: ${own.map(faultText).map(quote).join(' and ')}`);
    return own;
  });
}

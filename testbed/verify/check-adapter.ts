import { at, InputError, refuseUnknownOptions, unknownName } from '../../base/input/input-error';
import { rules } from '../check/rules';
import type { DriverAdapter } from './adapter';
import { isRecord, inspectValue } from './trial/results';

const BREAKDOWNS = ['cpu', 'core', 'socket', 'box'];

const isText = (value: unknown): boolean => typeof value === 'string';
const isPositive = (value: unknown): boolean => Number.isSafeInteger(value) && (value as number) > 0;
const listOf =
  (isItem: (item: unknown) => boolean, least = 0) =>
  (value: unknown): boolean =>
    Array.isArray(value) && value.length >= least && value.every(isItem);

type Forms = Record<string, readonly [fits: (value: unknown) => boolean, form: string]>;

const supportsForms: Forms = {
  machines: [listOf((each) => isText(each) || isRecord(each), 1), "a list of one machine or more, such as ['zen5']"],
  events: [listOf(isText, 1), "a list of one event or more, such as ['instructions']"],
  faults: [listOf(isText), "a list of faults, such as ['dirty-start']"],
  maxEvents: [isPositive, 'a whole number from 1 up'],
  maxCpus: [isPositive, 'a whole number from 1 up'],
  maxDuration: [isText, "a duration, such as '1h'"],
  breakdowns: [listOf((each) => BREAKDOWNS.includes(each as string)), `a list of ${BREAKDOWNS.join(', ')}`],
};

const adapterForms: Forms = {
  supports: [(value) => isRecord(value) && !Array.isArray(value), "a record, such as { machines: ['zen5'] }"],
  restoresCounts: [(value) => typeof value === 'boolean', 'true or false'],
  ignoreRules: [listOf(isText), "a list of the checker's rules"],
  sample: [(value) => typeof value === 'function', 'a function'],
};

function refuseWrongForms(record: Record<string, unknown>, forms: Forms, prefix: string): void {
  for (const [key, [fits, form]] of Object.entries(forms))
    if (record[key] !== undefined && !fits(record[key]))
      throw new InputError(`${prefix}${key} must be ${form}, not ${inspectValue(record[key])}`);
}

/** Refuses what JavaScript lets through, and a campaign would otherwise ignore or trip over. */
export function checkedAdapter(given: unknown): DriverAdapter {
  if (!isRecord(given) || typeof given.start !== 'function') {
    const keys = isRecord(given) ? Object.keys(given) : undefined;
    const found = keys ? `it has ${keys.length > 0 ? keys.join(', ') : 'nothing'}` : `it is ${inspectValue(given)}`;
    throw new InputError(`a driver is an object with a function start(bus, request), and ${found}`);
  }
  const misplaced = Object.keys(supportsForms).find((key) => Object.hasOwn(given, key));
  if (misplaced !== undefined && given.supports === undefined)
    throw new InputError(`${misplaced} belongs inside supports, as in supports: { ${misplaced}: … }`);
  refuseWrongForms(given, adapterForms, '');
  const adapter = given as unknown as DriverAdapter;
  const { supports = {}, ignoreRules = [] } = adapter;
  at('supports', () => refuseUnknownOptions(supports, Object.keys(supportsForms)));
  refuseWrongForms({ ...supports }, supportsForms, 'supports.');
  const names = rules.map(({ name }) => name);
  const unknown = ignoreRules.find((name) => !names.includes(name));
  if (unknown !== undefined) throw new InputError(`ignoreRules: ${unknownName('rule', unknown, names).message}`);
  return adapter;
}

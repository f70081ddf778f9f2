import { inspect } from 'node:util';
import { quote } from '../../../base/input/input-error';
import { ContractViolation, type EventResult } from './trial';

export const inspectValue = (value: unknown): string => inspect(value, { depth: 1, breakLength: Infinity }).slice(0, 200);

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null;

export function refusePromise(method: string, returned: unknown): void {
  if (!isRecord(returned) || typeof returned.then !== 'function') return;
  Promise.resolve(returned).catch(() => undefined);
  throw new ContractViolation(`${method}() returned a promise, but the bus is synchronous, and so is a driver: drop the 'async'`);
}

const WHOLE_NUMBERS = ['value', 'rawValue', 'enabledNs', 'runningNs'];
const isListOf = (list: unknown, isItem: (item: unknown) => boolean): boolean =>
  list === undefined || (Array.isArray(list) && list.every(isItem));

const isSpan = (span: unknown): boolean =>
  isRecord(span) && typeof span.box === 'string' && typeof span.fromNs === 'bigint' && typeof span.toNs === 'bigint';

function parseResult(method: string, given: unknown, event: string | undefined): EventResult {
  const result = isRecord(given) ? given : { value: given };
  const name = typeof result.event === 'string' ? result.event : event;
  if (name === undefined) throw new ContractViolation(`${method}() gave more results than there are events`);
  const refuse = (what: string): ContractViolation => new ContractViolation(`for ${quote(name)}, ${method}() gave ${what}`);
  for (const key of WHOLE_NUMBERS) {
    const value = result[key];
    const place = result === given ? ` as its ${key}` : '';
    if (typeof value === 'number')
      throw refuse(`the number ${value}${place}; give a bigint, since a number loses digits above 2^53`);
    if (value !== undefined && typeof value !== 'bigint') throw refuse(`${inspectValue(value)}${place}, which is no bigint`);
  }
  if (result.value === undefined && (typeof result.reason !== 'string' || result.reason.trim() === ''))
    throw refuse(`neither a value nor a reason: ${inspectValue(given)}`);
  if ((result.enabledNs === undefined) !== (result.runningNs === undefined))
    throw refuse('only one of enabledNs and runningNs');
  if (!isListOf(result.boxes, (box) => typeof box === 'string')) throw refuse('boxes that are no list of names');
  if (!isListOf(result.spans, isSpan)) throw refuse('spans that are no list of { box, fromNs, toNs }');
  return { ...result, event: name };
}

/** What a driver returned, checked for its form. @param events those asked for so far, in order */
export function parseResults(method: string, returned: unknown, events: readonly string[]): EventResult[] {
  refusePromise(method, returned);
  const results = isRecord(returned) && 'counts' in returned ? returned.counts : returned;
  if (!Array.isArray(results)) {
    const advice = typeof results === 'number' ? '; and a count is a bigint, never a number' : '';
    throw new ContractViolation(`${method}() must return a list with a result for each event, not ${inspectValue(returned)}${advice}`);
  }
  const lines = Array.from(results, (result, index) => parseResult(method, result, events[index]));
  const stray = lines.find(({ event }) => !events.includes(event));
  if (stray) throw new ContractViolation(`${method}() gave a result for ${quote(stray.event)}, which was not asked for`);
  const missing = events.find((event) => !lines.some((line) => line.event === event));
  if (missing !== undefined) throw new ContractViolation(`${method}() gave no result for ${quote(missing)}`);
  return lines;
}

/** An error in one line, with the place that threw it if that is the program's own mistake. */
export function describeError(error: unknown): string {
  if (!isRecord(error) || typeof error.message !== 'string') return inspectValue(error);
  const frame = isCrash(error) ? /^\s+at (.*)$/m.exec(String(error.stack))?.[1] : undefined;
  return `${String(error.name)}: ${error.message}${frame === undefined ? '' : `, at ${frame}`}`;
}

/** Whether it is a mistake in the program, and no account of why it could not measure. */
export const isCrash = (error: unknown): boolean =>
  isRecord(error)
    ? ['TypeError', 'RangeError', 'ReferenceError', 'SyntaxError'].includes(String(error.name)) || !error.message
    : typeof error !== 'string' || error === '';

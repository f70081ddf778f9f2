import { InputError, quote, unknownName } from './input/input-error';
import { parseDecimal } from './numbers';

export const NS_PER_SECOND = 1_000_000_000n;
/** A number, not a bigint, because rxjs and Node.js take delays as numbers of milliseconds. */
export const NS_PER_MS = 1e6;

const NS_PER_UNIT = new Map([
  ['ns', 1n],
  ['us', 1000n],
  ['ms', 1_000_000n],
  ['s', NS_PER_SECOND],
  ['m', 60n * NS_PER_SECOND],
  ['min', 60n * NS_PER_SECOND],
  ['h', 3600n * NS_PER_SECOND],
]);

/** Reads `10ms`, `1.5 s` or `48h`, and gives nanoseconds. */
export function parseDurationNs(text: string): bigint {
  const [, digits = '', unit = ''] = /^([\d.]+(?:e[+-]?\d+)?)\s*(\p{L}*)$/u.exec(text.trim().toLowerCase()) ?? [];
  const [amount, divisor = 1n] = parseDecimal(digits) ?? [];
  if (amount === undefined) throw new InputError(`${quote(text)} is not a duration, such as 10ms, 1.5s or 48h`);
  if (unit === '' && amount !== 0n) {
    throw new InputError(`the duration ${quote(text)} has no unit (ns, us, ms, s, min, h); did you mean '${digits}s'?`);
  }
  const scale = NS_PER_UNIT.get(unit.replace(/[µμ]/, 'u') || 's');
  if (scale === undefined) throw unknownName('unit of time', unit, NS_PER_UNIT.keys());
  if ((amount * scale) % divisor !== 0n) throw new InputError(`${quote(text)} is not a whole number of nanoseconds`);
  return (amount * scale) / divisor;
}

export function parsePositiveDurationNs(text: string): bigint {
  const ns = parseDurationNs(text);
  if (ns === 0n) throw new InputError(`the duration ${quote(text)} must be longer than zero`);
  return ns;
}

/** Seconds with all nine decimals, as perf prints them. */
export const formatSeconds = (ns: bigint): string =>
  `${ns / NS_PER_SECOND}.${String(ns % NS_PER_SECOND).padStart(9, '0')}`;

/** A limit on real time, in the whole milliseconds that Node's timers can wait. */
export const parseTimeoutMs = (text: string): number =>
  Math.min(Math.ceil(Number(parsePositiveDurationNs(text)) / NS_PER_MS), 2 ** 31 - 1);

import { type Field, fieldsOf, type Layout } from '../../pmu/layout';
import type { Finding } from '../check/finding';

/** Picks bits of the register that a finding is about, given the value that was read or written. */
type BitsOf = (layout: Layout, value: bigint) => bigint;

const maskOf = (fields: readonly (Field | undefined)[]): bigint =>
  fields.reduce((bits, field) => bits | (field?.mask ?? 0n), 0n);

const fields =
  (...keys: string[]): BitsOf =>
  (layout) =>
    maskOf(keys.map((key) => layout.fields[key]));

const reserved: BitsOf = ({ declaredMask }, value) => value & ~declaredMask;
const event = fields('event', 'umask');

/** The rules whose messages describe the bits at fault without naming their fields. */
export const BITS_BY_RULE: Readonly<Partial<Record<string, BitsOf>>> = {
  'reserved-bit-set': reserved,
  'field-truncated': reserved,
  'write-exceeds-width': reserved,
  'must-be-one-clear': fields('mustBeOne'),
  'legacy-write-sign-extended': fields('count'),
  'control-value-in-counter': fields('count'),
  'period-below-minimum': fields('count'),
  'unknown-event': event,
  'event-on-wrong-counter': event,
  'same-event-twice-in-one-box': event,
  'large-event-without-merge': event,
  'merge-with-small-event': event,
  'merge-on-even': event,
  'l3-partial-coverage': fields('threadmask', 'coreid', 'enallcores', 'sliceid', 'enallslices'),
  'reset-wipes-controls': ({ resetMask }, value) => resetMask & value,
  'counter-written-while-measuring': ({ resetMask, fields }, value) => (resetMask & value) | maskOf([fields.count]),
  'left-frozen-at-exit': ({ freezeMask }) => freezeMask,
  'cleared-bit-that-was-not-set': (_, value) => value,
};

/** The bits that the page singles out for a finding: those above, and the fields that its message names. */
export function faultyBits({ rule, message }: Finding, layout: Layout, value: bigint): bigint {
  const words = new Set(message.split(/[^\w.]+/));
  const named = fieldsOf(layout).map(([, field]) => (words.has(field.name) ? field : undefined));
  return maskOf(named) | (BITS_BY_RULE[rule]?.(layout, value) ?? 0n);
}

import type { FieldData } from '../report-data';
import type { AccessRow } from './access';
import { element } from './dom';
import { hex, withCommas } from './format';

const ALL_BITS = 2n ** 64n - 1n;
const LOW_HALF = 2n ** 32n - 1n;
/** A row stacks its values if they need more characters than this, in all or for one of them. */
const ROOM = { all: 22, one: 10 };

/** The bits of `value` under `mask`, moved together, since a field may be split. */
function extract(value: bigint, mask: bigint): bigint {
  let [result, bit] = [0n, 1n];
  for (let rest = mask; rest > 0n; rest &= rest - 1n, bit <<= 1n) if (value & rest & -rest) result |= bit;
  return result;
}

/** Such as `8, 40:39`. */
const bitList = (bits: bigint): string =>
  [...bits.toString(2).padStart(64, '0').matchAll(/1+/g)]
    .map(({ index, 0: { length } }) => (length > 1 ? `${63 - index}:${64 - index - length}` : 63 - index))
    .reverse()
    .join(', ');

/** A long name may break after an underscore, and nowhere else. */
const breakable = (name: string): (Node | string)[] => name.split(/(?<=_)/).flatMap((part) => [part, element('wbr')]);

/**
 * A register's fields before and after an access.
 * @param faulty the bits that a finding blames
 */
export function fieldTable(access: AccessRow, fields: readonly FieldData[], faulty: bigint): HTMLElement {
  const { kind, target, value, before, after, isHalfBefore, isHalfAfter } = access;
  const half = LOW_HALF << BigInt(target.shift);
  const written = kind === 'write' && value !== undefined ? value << BigInt(target.shift) : undefined;
  const writtenBits = target.isHalf ? half : ALL_BITS;
  // What was written is worth a column only if the register does not simply keep it.
  const isKept = after !== undefined && (after & writtenBits) === written;
  const columns = [
    { name: 'Before', register: before, known: isHalfBefore ? half : ALL_BITS },
    ...(written === undefined || isKept ? [] : [{ name: 'Written', register: written, known: writtenBits }]),
    { name: 'After', register: after, known: isHalfAfter ? half : ALL_BITS },
  ];
  const undeclared = fields.reduce((bits, { mask }) => bits & ~BigInt(mask), fields.length > 0 ? ALL_BITS : 0n);
  const others = columns.reduce((bits, { register = 0n }) => bits | (register & undeclared), 0n);

  function rowOf(name: string, bits: string, mask: bigint, isField: boolean): HTMLElement {
    const cells = columns.map(({ name, register, known }) => {
      const each = register === undefined || !(mask & known) ? undefined : register & mask & known;
      const number = each === undefined || !isField ? each : extract(each, mask);
      // Of a field that spans both halves, one half may be unknown.
      const digits = (mask & ~known) === 0n ? '' : ((each ?? 0n) >> BigInt(target.shift)).toString(16);
      const partial = target.shift ? `0x${digits}????????` : `0x?${digits.padStart(8, '0')}`;
      const text = number === undefined ? '?' : digits ? partial : number > 9n ? hex(number) : String(number);
      const title = number === undefined || digits ? 'The trace does not show all of it' : withCommas(number);
      return { name, each, known, text, title };
    });
    const [first, last] = [cells[0], cells.at(-1)];
    const isChanged = first?.each !== undefined && ((first.each ^ (last?.each ?? 0n)) & first.known) !== 0n;
    const lengths = cells.map(({ text }) => text.length);
    const isStacked = Math.max(...lengths) > ROOM.one || lengths.reduce((a, b) => a + b) > ROOM.all;
    const parts = cells.map(({ name, each, text, title }) => {
      const label = isStacked ? [element('span', 'label', `${name} `)] : [];
      return Object.assign(element(isStacked ? 'div' : 'td', each ? '' : 'muted', ...label, text), { title });
    });
    const values = isStacked ? [Object.assign(element('td', '', ...parts), { colSpan: cells.length })] : parts;
    const classes = [isChanged && 'changed', name !== 'whole' && mask & faulty && 'faulty'].filter(Boolean).join(' ');
    return element('tr', classes, element('th', '', ...breakable(name)), element('td', '', bits), ...values);
  }

  const whole = fields.length === 0 ? ALL_BITS : (ALL_BITS & ~undeclared) | others;
  const rows = [
    ...fields.map(({ name, bits, mask }) => rowOf(name, bits, BigInt(mask), true)),
    ...(others ? [rowOf('other bits', bitList(others), others, false)] : []),
    ...(fields.length !== 1 || others ? [rowOf('whole', '', whole, false)] : []),
  ];
  const headings = ['Field', 'Bits', ...columns.map(({ name }) => name)].map((name) => element('th', '', name));
  return element('table', '', element('thead', '', element('tr', '', ...headings)), element('tbody', '', ...rows));
}

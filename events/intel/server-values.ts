import { present } from '../../pmu/base/collections';
import type { NamedValue } from '../catalog-file';
import opcodes from './server/opcodes.json';

interface Row {
  readonly name: string;
  readonly manual?: readonly string[];
  readonly class?: string;
  readonly value: string;
  readonly umask?: string;
}

const ALL_FOUR_BITS = 0xf;

function named(
  unit: string,
  term: string,
  rows: readonly Row[],
  termsOf: (row: Row) => Record<string, number>,
): NamedValue[] {
  return rows.flatMap((row) => {
    const names = [row.name, ...(row.manual ?? [])];
    const withClass = row.class === undefined ? [] : names.map((name) => `${row.class ?? ''}_${name}`);
    return [...names, ...withClass].map((name) => ({ unit, term, name, terms: termsOf(row) }));
  });
}

const classOf = (classes: readonly Row[], row: Row): Row => present(classes.find(({ name }) => name === row.class));

/** The opcodes and cache states of the manual's tables. Where two have one name, the first has it. */
export function serverValues(): NamedValue[] {
  const plain = (unit: string, term: string, rows: readonly Row[]): NamedValue[] =>
    named(unit, term, rows, ({ value }) => ({ [term]: Number(value) }));
  return [
    ...plain('uncore_cha', 'filter_opc0', opcodes.idi),
    ...plain('uncore_cha', 'filter_opc1', opcodes.idi),
    ...plain('uncore_cha', 'filter_state', opcodes.states),
    // The mask holds the class and the opcode, and `opc` is the switch that has the opcode compared.
    ...named('uncore_upi', 'opc', opcodes.upi, (row) => ({
      opc: 1,
      umask: (Number(row.value) << 4) | Number(classOf(opcodes.upiClasses, row).umask),
    })),
    ...named('uncore_m2m', 'inc_opc', opcodes.smi3, (row) => ({
      inc_opc: Number(row.value),
      inc_opc_mask: ALL_FOUR_BITS,
      inc_class: Number(classOf(opcodes.smi3Classes, row).value),
      inc_class_mask: ALL_FOUR_BITS,
    })),
  ];
}

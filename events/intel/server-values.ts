import { present } from '../../base/collections';
import { FIRST_BAND_EVENT, pcuBands, PCU_OCCUPANCY_EVENT } from '../../pmu/intel/server-units';
import type { ModifierRule, NamedValue } from '../catalog-file';
import words from './server/libpfm-words.json';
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

/** The unit mask holds the class and the opcode, and the `opc` bit enables the comparison of the opcode. */
const upiTerms = (row: Row): Record<string, number> => ({
  opc: 1,
  umask: (Number(row.value) << 4) | Number(classOf(opcodes.upiClasses, row).umask),
});

/** The opcodes and cache states of the manual's tables. If two have the same name, the first one wins. */
function termValues(): NamedValue[] {
  const plain = (unit: string, term: string, rows: readonly Row[]): NamedValue[] =>
    named(unit, term, rows, ({ value }) => ({ [term]: Number(value) }));
  return [
    ...plain('uncore_cha', 'filter_opc0', opcodes.idi),
    ...plain('uncore_cha', 'filter_opc1', opcodes.idi),
    ...plain('uncore_cha', 'filter_state', opcodes.states).map((state) => ({ ...state, adds: true })),
    ...named('uncore_upi', 'opc', opcodes.upi, upiTerms),
    ...named('uncore_m2m', 'inc_opc', opcodes.smi3, (row) => ({
      inc_opc: Number(row.value),
      inc_opc_mask: ALL_FOUR_BITS,
      inc_class: Number(classOf(opcodes.smi3Classes, row).value),
      inc_class_mask: ALL_FOUR_BITS,
    })),
  ];
}

const WORD_PREFIXES = new Map([
  ['filter_opc0', 'OPC0_'],
  ['filter_opc1', 'OPC1_'],
  ['filter_state', 'STATE_'],
]);

/** libpfm4 writes filter values as if they were masks: `OPC0_DRD`, `STATE_LLC_M`, `NCB_OPC_NCWR`, `FC_CMPL`. */
function pseudoMasks(values: readonly NamedValue[]): NamedValue[] {
  return [
    ...values.flatMap(({ term = '', ...value }) => {
      const prefix = WORD_PREFIXES.get(term);
      return prefix === undefined ? [] : [{ ...value, name: prefix + value.name.toUpperCase() }];
    }),
    ...(opcodes.upi as readonly Row[]).flatMap((row) =>
      [row.name, ...(row.manual ?? [])].map((name) => ({
        unit: 'uncore_upi',
        name: `${row.class ?? ''}_OPC_${name.toUpperCase()}`,
        terms: upiTerms(row),
      })),
    ),
    ...words.map(({ unit, name, term, value }) => ({ unit, name, terms: { [term]: value }, adds: true })),
  ];
}

export function serverValues(): NamedValue[] {
  const values = termValues();
  return [...values, ...pseudoMasks(values)];
}

export const serverModifiers: readonly ModifierRule[] = [
  ...pcuBands.map((_, band) => ({
    unit: 'uncore_pcu',
    name: 'ff',
    code: FIRST_BAND_EVENT + band,
    term: `filter_band${band}`,
  })),
  { unit: 'uncore_pcu', name: 'i', code: PCU_OCCUPANCY_EVENT, term: 'occ_invert' },
  { unit: 'uncore_pcu', name: 'e', code: PCU_OCCUPANCY_EVENT, term: 'occ_edge' },
  { unit: 'uncore_upi', name: 'dnid', term: 'dnid', enables: 'en_dnid' },
  { unit: 'uncore_upi', name: 'rcsnid', term: 'rcsnid', enables: 'en_rcsnid' },
];

import type { FieldData, FindingData } from '../report-data';
import { type AccessRow, accessAt } from './access';
import { byId, element } from './dom';
import { formatTime, hex, withCommas } from './format';
import type { Marker } from './tracks';
import type { View } from './view';

/** The bits of `value` under `mask`, moved together. A field may be split. */
function extract(value: bigint, mask: bigint): bigint {
  let [result, bit] = [0n, 1n];
  for (let rest = mask; rest > 0n; rest &= rest - 1n, bit <<= 1n) if (value & rest & -rest) result |= bit;
  return result;
}

function fieldTable({ kind, target, value, before, after }: AccessRow, fields: readonly FieldData[]): HTMLElement {
  const written = kind === 'write' && value !== undefined ? value << BigInt(target.shift) : undefined;
  // What was written is worth a column only where the register does not simply keep it.
  const columns = Object.entries({
    Before: before,
    ...(written !== undefined && written !== after && { Written: written }),
    After: after,
  });
  const others = fields.reduce((bits, { mask }) => bits & ~BigInt(mask), 2n ** 64n - 1n);
  const hasOthers = fields.length > 0 && columns.some(([, each = 0n]) => each & others);
  const rowOf = (name: string, bits: string, read: (register: bigint) => bigint): HTMLElement => {
    const values = columns.map(([, each]) => (each === undefined ? undefined : read(each)));
    const cells = values.map((each) => {
      const made = element('td', each ? '' : 'muted', each === undefined ? '?' : each > 9n ? hex(each) : String(each));
      made.title = each === undefined ? 'The trace does not show it' : withCommas(each);
      return made;
    });
    const isChanged = values[0] !== undefined && values.at(-1) !== values[0];
    return element('tr', isChanged ? 'changed' : '', element('th', '', name), element('td', '', bits), ...cells);
  };
  const headings = ['Field', 'Bits', ...columns.map(([name]) => name)].map((name) => element('th', '', name));
  const rows = [
    ...fields.map(({ name, bits, mask }) => rowOf(name, bits, (register) => extract(register, BigInt(mask)))),
    ...(hasOthers ? [rowOf('other bits', '', (register) => register & others)] : []),
    ...(fields.length !== 1 || hasOthers ? [rowOf('whole', '', (register) => register)] : []),
  ];
  return element('table', '', element('thead', '', element('tr', '', ...headings)), element('tbody', '', ...rows));
}

const findingBox = ({ severity, rule, message, effect, fix }: FindingData): HTMLElement =>
  element(
    'div',
    `finding ${severity}`,
    element('p', '', element('b', '', `${severity}: ${rule}`)),
    ...[message, effect, fix && `Fix: ${fix}`].filter(Boolean).map((text) => element('p', '', text)),
  );

function partsFor(view: View, access: AccessRow, at: number): (HTMLElement | false)[] {
  const { kind, target, line, timeNs, value, error, owner, event, markers } = access;
  const box = view.data.boxes[target.box]?.name;
  const where = [target.address, target.where, box !== target.where && box];
  const when = [`line ${line}`, timeNs !== undefined && `at ${formatTime(timeNs)}`, owner && `by ${owner}`];
  const findings = view.data.findings.filter((finding) => finding.at === at);
  const action = kind === 'write' ? 'Write of' : 'Read as';
  return [
    element('h3', '', target.register || target.address),
    element('p', 'muted', [...where, ...when].filter(Boolean).join(' · ')),
    value !== undefined && element('p', '', `${action} ${hex(value)}`, event ? ' for ' : '', element('b', '', event)),
    error !== '' && element('p', 'error', `The ${kind} failed with ${error}.`),
    ...markers
      .filter(({ symbol }) => !['error', 'warning', 'note'].includes(symbol))
      .map(({ symbol, text }) => element('p', symbol, text)),
    ...findings.filter(({ severity }) => severity !== 'note').map(findingBox),
    kind !== 'PMI' && target.layout === undefined && element('p', 'muted', "The machine's model has no such register."),
    kind !== 'PMI' && fieldTable(access, view.data.layouts[target.layout ?? -1] ?? []),
    ...findings.filter(({ severity }) => severity === 'note').map(findingBox),
  ];
}

/** The selected access, with its register's fields before and after. */
export function showDetail(view: View, markers: readonly Marker[]): void {
  const { selected } = view;
  const parts =
    selected === undefined
      ? [element('p', 'muted', "Select an access, a mark or a finding to see the register's fields before and after.")]
      : partsFor(view, accessAt(view, markers, selected), selected);
  byId('detail').replaceChildren(...parts.filter((part) => part !== false));
}

import { type FindingData, markKinds } from '../report-data';
import { type AccessRow, accessAt } from './access';
import { byId, element } from './dom';
import { fieldTable } from './field-table';
import { formatTime, hex, registerName } from './format';
import type { Marker } from './tracks';
import type { View } from './view';

const findingBox = ({ severity, rule, origin, message, effect, fix }: FindingData): HTMLElement =>
  element(
    'div',
    `finding ${severity}`,
    element('p', '', element('b', '', `${severity}: ${rule}`)),
    ...[message, origin ? `Made by ${origin}` : '', effect, fix && `Fix: ${fix}`]
      .filter(Boolean)
      .map((text) => element('p', '', text)),
  );

/** Just the fields at fault, to stand under the finding. The whole table may be too long to show them with it. */
function faultyFields(table: HTMLElement): HTMLElement | false {
  const copy = table.cloneNode(true) as HTMLElement;
  copy.className = 'at-fault';
  for (const row of copy.querySelectorAll('tbody tr:not(.faulty)')) row.remove();
  copy.querySelector('th')?.replaceChildren('At fault');
  return copy.querySelector('.faulty') !== null && copy;
}

function partsFor(view: View, access: AccessRow, at: number): (HTMLElement | false)[] {
  const { kind, target, line, timeNs, value, error, owner, event, markers } = access;
  const { boxes, counters, layouts } = view.data;
  const box = boxes[target.box]?.name;
  const where = [target.address, target.where, box !== target.where && box, counters[target.counter ?? -1]?.name];
  const when = [`line ${line}`, timeNs !== undefined && `at ${formatTime(timeNs)}`, owner && `by ${owner}`];
  const action = kind === 'write' ? 'Write of' : 'Read as';
  const { finding } = view;
  const others = view.findings.filter((each) => each.at === at && each !== finding);
  // A note that the reader did not ask for comes after the fields.
  const leading = finding && (finding.severity !== 'note' || view.isFindingChosen) ? finding : undefined;
  const table = kind !== 'PMI' && fieldTable(access, layouts[target.layout ?? -1] ?? [], BigInt(leading?.bits ?? 0));
  const leadingBox = leading && findingBox(leading);
  leadingBox?.children[1]?.after((table && faultyFields(table)) || '');
  return [
    element('h3', '', registerName(target)),
    element('p', 'muted', [...where, ...when].filter(Boolean).join(' · ')),
    value !== undefined && element('p', '', `${action} ${hex(value)}`, event ? ' for ' : '', element('b', '', event)),
    error !== '' && element('p', 'error', `The ${kind} failed with ${error}.`),
    ...markers
      .filter(({ symbol }) => markKinds.some((mark) => mark === symbol))
      .map(({ symbol, text }) => element('p', symbol, text)),
    leadingBox ?? false,
    kind !== 'PMI' && target.layout === undefined && element('p', 'muted', 'pmulab does not know its fields.'),
    table,
    ...(finding && !leading ? [finding, ...others] : others).map(findingBox),
  ];
}

/** The selected access, with its findings and its register's fields before and after. */
export function showDetail(view: View, markers: readonly Marker[]): void {
  const { selected } = view;
  const parts =
    selected === undefined
      ? [element('p', 'muted', "Select an access, a mark or a finding to see the register's fields before and after.")]
      : partsFor(view, accessAt(view, markers, selected), selected);
  const holder = byId('detail');
  holder.replaceChildren(...parts.filter((part) => part !== false));
  const fields = holder.querySelector('.at-fault')?.getBoundingClientRect();
  holder.scrollTop = fields ? holder.scrollTop + fields.bottom - holder.getBoundingClientRect().bottom : 0;
}

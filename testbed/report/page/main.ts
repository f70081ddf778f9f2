import { cell, type ReportData } from '../report-data';
import { AccessList } from './access-list';
import { Chart } from './chart';
import { Controls } from './controls';
import { showDetail } from './detail';
import { byId, element } from './dom';
import { listFindings } from './findings';
import { formatTime, withCommas } from './format';
import { listenToKeys } from './keyboard';
import { TrackPanel } from './track-panel';
import { load } from './load';
import { markersOf } from './tracks';
import { View } from './view';

const notify = (text: string): void => byId('notices').append(element('p', 'notice', text));

function showHeading({ title, facts, warnings, hasTimes, tables: { accesses } }: ReportData): void {
  const count = accesses.time.length;
  const all = [...facts, ['Accesses', withCommas(count)]];
  if (hasTimes) all.push(['Duration', formatTime(cell(accesses.time, count - 1))]);
  byId('title').textContent = title;
  byId('facts').replaceChildren(
    ...all.map(([name = '', value = '']) =>
      element('div', '', element('dt', '', name), Object.assign(element('dd', '', value), { title: value })),
    ),
  );
  warnings.forEach(notify);
}

function show(data: ReportData): void {
  showHeading(data);
  const [view, markers] = [new View(data), markersOf(data)];
  const controls = new Controls(view);
  // The panels are drawn in this order, because the list takes the height that the chart's legend and the tracks leave.
  new Chart(view);
  new TrackPanel(view, markers);
  listenToKeys(view, controls, new AccessList(view, markers));
  listFindings(view, controls.jumpTo);
  showDetail(view, markers);
  view.onChange((changes) => {
    if (changes.has('selection')) showDetail(view, markers);
    document.body.ariaBusy = 'false';
  });
  view.changed('look');
}

document.body.ariaBusy = 'true';
load()
  .then(show)
  .catch((error: unknown) => notify(`This report cannot be shown: ${String(error)}`));

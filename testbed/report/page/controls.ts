import { cell, type FindingData, firstWhere } from '../report-data';
import { byId, element, inputById, selectById } from './dom';
import type { KindFilter } from './filter';
import { parseTime } from './format';
import type { Axis, View } from './view';

const ZOOM_STEP = 2;
const PAN_STEP = 0.2;

/** The toolbar. */
export class Controls {
  /** For each choice in the list of units and boxes, the boxes that it stands for. */
  private readonly choices: (ReadonlySet<number> | undefined)[] = [undefined];

  constructor(private readonly view: View) {
    this.listBoxes();
    for (const id of ['filter', 'box', 'kind']) byId(id).addEventListener('input', () => this.applyFilter());
    byId('go').addEventListener('input', () => inputById('go').setCustomValidity(''));
    const axis = selectById('axis');
    axis.disabled = !view.hasDuration;
    axis.addEventListener('input', () => view.setAxis(axis.value as Axis));
    for (const [id, key] of Object.entries({ 'zoom-in': '+', 'zoom-out': '-', 'zoom-all': '0', theme: 'd' }))
      byId(id).addEventListener('click', () => this.actions[key]?.());
    view.onChange(() => {
      axis.value = view.axis;
      byId('range').textContent = `${view.label(view.from)} to ${view.label(view.to)}`;
    });
    const system = matchMedia('(prefers-color-scheme: dark)');
    system.addEventListener('change', () => this.setTheme(system.matches));
    this.setTheme(system.matches);
    addEventListener('resize', () => view.changed('look'));
    // A browser may have put back what was typed before a reload.
    this.applyFilter();
  }

  /** What each key does. */
  readonly actions: Partial<Record<string, () => void>> = {
    '+': () => this.view.zoom(1 / ZOOM_STEP),
    '=': () => this.view.zoom(1 / ZOOM_STEP),
    '-': () => this.view.zoom(ZOOM_STEP),
    '0': () => this.view.setRange(0, this.view.end),
    ArrowLeft: () => this.view.pan(-PAN_STEP),
    ArrowRight: () => this.view.pan(PAN_STEP),
    t: () => this.view.setAxis(this.view.axis === 'time' ? 'order' : 'time'),
    '/': () => inputById('filter').select(),
    g: () => inputById('go').select(),
    d: () => this.setTheme(document.documentElement.dataset.theme !== 'dark'),
  };

  /** Selects an access, and clears the filter if that hides it. */
  readonly jumpTo = (at: number, finding?: FindingData): void => {
    if (!this.view.matches.listed.includes(at)) {
      [inputById('filter').value, selectById('box').value, selectById('kind').value] = ['', '0', 'all'];
      this.applyFilter();
    }
    this.view.select(at, finding);
  };

  /** Selects the first access at or after the line or the time that was typed. Returns false if there is none. */
  goTo(): boolean {
    const { count, data } = this.view;
    const { line, time } = data.tables.accesses;
    const input = inputById('go');
    const text = input.value.toLowerCase().replace(/[,\s]/g, '');
    const number = /^(?:line)?(\d+)$/.exec(text)?.[1];
    const [column, wanted] = number ? [line, Number(number)] : [time, data.hasTimes ? parseTime(text) : undefined];
    const at = wanted === undefined ? count : firstWhere(count, (each) => cell(column, each) >= wanted);
    const expected = data.hasTimes ? 'a line, such as 120, or a time, such as 1.5 ms' : 'a line. This log has no times';
    input.setCustomValidity(
      at < count ? '' : wanted === undefined ? `Type ${expected}.` : 'The trace ends before that.',
    );
    if (input.reportValidity()) this.jumpTo(at);
    return at < count;
  }

  private setTheme(isDark: boolean): void {
    document.documentElement.dataset.theme = isDark ? 'dark' : 'light';
    this.view.changed('look');
  }

  private applyFilter(): void {
    const boxes = this.choices[Number(selectById('box').value)];
    this.view.setFilter({ text: inputById('filter').value, boxes, kind: selectById('kind').value as KindFilter });
  }

  private listBoxes(): void {
    const option = (name: string, boxes: readonly number[]): HTMLOptionElement =>
      new Option(name, String(this.choices.push(new Set(boxes)) - 1));
    const boxes = [...this.view.data.boxes.entries()].sort(([, a], [, b]) => a.order - b.order);
    const groups = [...new Set(boxes.map(([, { unit }]) => unit))].map((title) => {
      const own = boxes.filter(([, { unit }]) => unit === title);
      const all =
        own.length > 1
          ? [
              option(
                `${title}: all`,
                own.map(([box]) => box),
              ),
            ]
          : [];
      const group = element('optgroup', '', ...all, ...own.map(([box, { name }]) => option(name, [box])));
      return Object.assign(group, { label: title });
    });
    byId('box').replaceChildren(new Option('All units', '0'), ...groups);
  }
}

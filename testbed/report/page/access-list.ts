import { cell, firstWhere } from '../report-data';
import { type AccessRow, accessAt } from './access';
import { byId, element } from './dom';
import { formatTime, hex, markNames, registerName, withCommas } from './format';
import type { Marker } from './tracks';
import type { View } from './view';

const ROW_HEIGHT = 22;
const CHARACTER_WIDTH = 7.3;
/** Browsers cannot lay out an element that is as tall as a million rows. Past this, scrolling is scaled. */
const TALLEST = 8_000_000;

function meaningOf({ error, owner, event, markers }: AccessRow): HTMLElement {
  const names: Partial<Record<string, string>> = markNames;
  const parts: [className: string, text: string][] = [
    ['error', error],
    ...markers.map(({ symbol, text }): [string, string] => [symbol, symbol === 'pmi' ? '' : (names[symbol] ?? text)]),
    ['muted', owner && event ? `${owner}:` : owner],
    ['', event],
  ];
  return element(
    'span',
    '',
    ...parts.flatMap(([className, text]) => (text ? element('span', className, `${text} `) : [])),
  );
}

function rowOf(access: AccessRow): HTMLElement {
  const { line, timeNs, kind, target, value } = access;
  return element(
    'div',
    'access',
    element('span', 'muted', String(line)),
    element('span', 'muted', timeNs === undefined ? '' : formatTime(timeNs)),
    element('span', kind.toLowerCase(), kind),
    element('span', '', target.where),
    element('span', '', kind === 'PMI' ? '' : registerName(target)),
    element('span', '', value === undefined ? '' : hex(value)),
    meaningOf(access),
  );
}

const whyEmpty = ({ matches }: View): string =>
  matches.listed.length > 0
    ? 'No access in this range is listed. Press 0 to see the whole run.'
    : 'No access matches the filter. To go to a line or a time, press g.';

/** The accesses in view. Only the rows that fit on the screen exist. */
export class AccessList {
  private readonly scroller = byId('accesses');
  private shown: Uint32Array = new Uint32Array();
  private first = 0;
  /** Where this class last put the scroll bar. In a long list, that position is too coarse to give `first` back. */
  private ownScrollTop = 0;

  constructor(
    private readonly view: View,
    private readonly markers: readonly Marker[],
  ) {
    const { targets, hasTimes, tables } = view.data;
    const widths = {
      line: Math.max(4, String(tables.accesses.line.at(-1)).length),
      time: hasTimes ? Math.max(5, String(tables.accesses.time.at(-1)).length + 4) : 0,
      where: Math.min(
        13,
        targets.reduce((most, { where }) => Math.max(most, where.length), 6),
      ),
    };
    for (const [name, width] of Object.entries(widths))
      document.body.style.setProperty(`--${name}-width`, `${width * CHARACTER_WIDTH}px`);
    view.onChange((changes) => {
      const top = this.shown[this.first] ?? 0;
      this.shown = view.shown();
      byId('shown').textContent = `${withCommas(this.shown.length)} of ${withCommas(view.count)}`;
      byId('accesses-note').textContent = this.shown.length > 0 || view.count === 0 ? '' : whyEmpty(view);
      byId('accesses-extent').style.height = `${Math.min(TALLEST, this.shown.length * ROW_HEIGHT)}px`;
      this.scrollTo(changes.has('filter') ? 0 : this.positionOf(top));
      this.reveal();
      this.draw();
    });
    this.scroller.addEventListener('scroll', () => {
      if (this.scroller.scrollTop === this.ownScrollTop) return;
      this.ownScrollTop = NaN;
      this.first = Math.round((this.scroller.scrollTop / this.scrollRange) * this.lastFirst);
      this.draw();
    });
  }

  get pageRows(): number {
    return Math.max(1, Math.floor(this.scroller.clientHeight / ROW_HEIGHT));
  }

  private get lastFirst(): number {
    return Math.max(0, this.shown.length - this.pageRows);
  }

  private get scrollRange(): number {
    return Math.max(1, this.scroller.scrollHeight - this.scroller.clientHeight);
  }

  private positionOf(at: number): number {
    return firstWhere(this.shown.length, (index) => cell(this.shown, index) >= at);
  }

  private scrollTo(first: number): void {
    this.first = Math.max(0, Math.min(first, this.lastFirst));
    // The rows of the last drawing must not hold the extent open.
    byId('accesses-rows').style.height = `${Math.min(this.scroller.clientHeight, this.shown.length * ROW_HEIGHT)}px`;
    this.scroller.scrollTop = (this.first / Math.max(1, this.lastFirst)) * this.scrollRange;
    this.ownScrollTop = this.scroller.scrollTop;
  }

  private reveal(): void {
    const { selected = -1 } = this.view;
    const [position, { first, pageRows }] = [this.positionOf(selected), this];
    if (this.shown[position] !== selected || (position >= first && position < first + pageRows)) return;
    // A step goes by one row. After a jump, what led up to the access shows too.
    if (position === first - 1) this.scrollTo(position);
    else this.scrollTo(position - (position === first + pageRows ? pageRows - 1 : Math.floor(pageRows / 2)));
  }

  private draw(): void {
    const { view, scroller, first } = this;
    scroller.removeAttribute('aria-activedescendant');
    const rows = Array.from(this.shown.subarray(first, first + this.pageRows + 1), (at, index) => {
      const row = Object.assign(rowOf(accessAt(view, this.markers, at)), {
        id: `access-${at}`,
        role: 'option',
        ariaSelected: String(at === view.selected),
        ariaPosInSet: String(first + index + 1),
        ariaSetSize: String(this.shown.length),
      });
      if (at === view.selected) scroller.setAttribute('aria-activedescendant', row.id);
      for (const part of row.children) part.setAttribute('title', part.textContent);
      row.addEventListener('click', () => view.select(at));
      return row;
    });
    byId('accesses-rows').replaceChildren(...rows);
  }
}

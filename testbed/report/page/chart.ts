import uPlot from 'uplot';
import { byId, element, inputById, margins, palette, selectById } from './dom';
import { formatAmount, withCommas } from './format';
import { type ChartMode, type Series, seriesOf } from './series';
import type { View } from './view';

const PIXELS_PER_POINT = 2;
const MOST_LOG_TICKS = 5;

/** uPlot's own log scale has no place for 0, which counts often are. On this one, 0 lies a decade below 1. */
const toLog = (value: number): number => (value < 1 ? value : 1 + Math.log10(value));
const fromLog = (height: number): number => (height < 1 ? height : 10 ** (height - 1));

function logTicks(top: number): number[] {
  const step = Math.ceil(top / MOST_LOG_TICKS);
  return Array.from({ length: Math.floor(top / step) + 1 }, (_, index) => index * step);
}

/** The chart of counts, rates or register values, and its legend. */
export class Chart {
  private readonly holder = byId('chart');
  private readonly hidden = new Set<string>();
  private plot: uPlot | undefined;
  private amounts: HTMLElement[] = [];

  constructor(private readonly view: View) {
    view.onChange((changes) =>
      changes.size === 1 && changes.has('selection') ? this.plot?.redraw(false) : this.draw(),
    );
    for (const id of ['measure', 'log']) byId(id).addEventListener('change', () => view.changed('look'));
    this.holder.addEventListener('dblclick', () => view.setRange(0, view.end));
  }

  private get mode(): ChartMode {
    return selectById('measure').value as ChartMode;
  }

  private draw(): void {
    const { view } = this;
    const { clientWidth: width, clientHeight: height } = this.holder;
    const points = 2 * Math.max(8, Math.round((width - margins.left - margins.right) / PIXELS_PER_POINT / 2));
    const xs = Array.from({ length: points }, (_, index) => view.from + ((view.to - view.from) * index) / (points - 1));
    const series = seriesOf(view, this.mode, points);
    const isLog = inputById('log').checked;
    const columns = series.map(({ values }) => values.map((value) => (isLog && value ? toLog(value) : value)));
    this.drawLegend(series);
    this.plot?.destroy();
    this.plot = new uPlot({ width, height, ...this.options(series, isLog) }, [xs, ...columns], this.holder);
    this.showAmounts(series);
  }

  private options(series: readonly Series[], isLog: boolean): Omit<uPlot.Options, 'width' | 'height'> {
    const { view } = this;
    const colours = palette();
    const axis = {
      stroke: colours.named('muted'),
      grid: { stroke: colours.named('line'), width: 1 },
      ticks: { show: false },
      font: '11px system-ui, sans-serif',
    };
    const incrs = Array.from({ length: 60 }, (_, index) => ([1, 2, 5][index % 3] ?? 1) * 10 ** Math.floor(index / 3));
    return {
      padding: [8, margins.right, 0, 0],
      legend: { show: false },
      scales: {
        x: { time: false, range: [view.from, view.to] },
        y: { range: (_, __, most) => [0, (most || 1) * 1.05] },
      },
      axes: [
        { ...axis, size: 24, space: 110, incrs, values: (_, xs, __, ___, step) => xs.map((x) => view.label(x, step)) },
        {
          ...axis,
          size: margins.left,
          space: 28,
          ...(isLog && { splits: (_, __, ___, top) => logTicks(top) }),
          ...(this.mode !== 'rate' && { incrs }),
          values: (_, ys) => ys.map((y) => this.amountText(isLog ? fromLog(y) : y, formatAmount)),
        },
      ],
      series: [
        {},
        ...series.map(({ label, colour }) => ({
          stroke: colours.series(colour),
          width: 1.75,
          pxAlign: 0,
          show: !this.hidden.has(label),
          points: { show: false },
        })),
      ],
      cursor: { y: false, drag: { setScale: false }, bind: { dblclick: () => null } },
      hooks: {
        setCursor: [({ cursor }) => this.showAmounts(series, cursor.idx ?? undefined)],
        setSelect: [
          (plot) => {
            const { left, width } = plot.select;
            if (width > 2) view.setRange(plot.posToVal(left, 'x'), plot.posToVal(left + width, 'x'));
          },
        ],
        draw: [
          (plot) => {
            const x = view.selected === undefined ? -1 : view.x(view.selected);
            if (x < view.from || x > view.to) return;
            plot.ctx.fillStyle = colours.named('text');
            plot.ctx.fillRect(plot.valToPos(x, 'x', true), plot.bbox.top, devicePixelRatio, plot.bbox.height);
          },
        ],
      },
    };
  }

  private amountText(value: number, format: (value: number) => string): string {
    return format(value) + (this.mode !== 'rate' ? '' : this.view.axis === 'time' ? '/s' : '/access');
  }

  private drawLegend(series: readonly Series[]): void {
    const [legend, colours] = [byId('legend'), palette()];
    const focused = [...legend.children].findIndex((child) => child === document.activeElement);
    this.amounts = series.map(() => element('span', 'muted'));
    const buttons = series.map(({ label, remark, colour }, index) => {
      const swatch = element('span', 'swatch');
      swatch.style.background = colours.series(colour);
      const name = element('span', '', label, remark && element('i', '', ` (${remark})`));
      const button = element('button', '', swatch, name, this.amounts[index] ?? '');
      button.ariaPressed = String(!this.hidden.has(label));
      button.addEventListener('click', () => {
        if (!this.hidden.delete(label)) this.hidden.add(label);
        this.view.changed('look');
      });
      return button;
    });
    legend.replaceChildren(...buttons);
    buttons[focused]?.focus();
    byId('chart-note').textContent = this.note();
  }

  /** Says why lines are missing. */
  private note(): string {
    const { eventLines, registerLines, data } = this.view;
    const { drawn, available } = this.mode === 'register' ? registerLines : eventLines;
    if (available > drawn.length) return `${drawn.length} of ${withCommas(available)} lines; filter to see the others`;
    if (available > 0) return '';
    if (!data.tables.readings.isRead.includes(1)) return 'no count was read';
    if (registerLines.available === 0) return 'the filter matches no count';
    return 'these counters were not read after counting; see "Register values"';
  }

  /** Shows each line's value at the pointer, or else at the right edge. */
  private showAmounts(series: readonly Series[], point?: number): void {
    series.forEach(({ values, isLowerBound }, index) => {
      const [amount, at] = [this.amounts[index] as HTMLElement, point ?? values.length - 1];
      const value = values[at] ?? undefined;
      const [sign, why] = isLowerBound?.[at] ? ['≥ ', '. The trace does not show a part of this count'] : ['', ''];
      amount.textContent = value === undefined ? 'unknown' : sign + this.amountText(value, formatAmount);
      amount.title = value === undefined ? 'The trace does not show it' : this.amountText(value, withCommas) + why;
    });
  }
}

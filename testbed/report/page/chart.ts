import uPlot from 'uplot';
import { byId, element, inputById, margins, palette, selectById } from './dom';
import { formatAmount, withCommas } from './format';
import { type ChartMode, type Plot, plotOf } from './series';
import type { View } from './view';

const PIXELS_PER_POINT = 2;
// uPlot declares its enums for the compiler only.
// eslint-disable-next-line @typescript-eslint/no-unsafe-enum-assignment
const LOGARITHMIC: uPlot.Scale.Distr = 3;

/** Counters over time. */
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

  private get measure(): ChartMode {
    return selectById('measure').value as ChartMode;
  }

  private draw(): void {
    const { clientWidth: width, clientHeight: height } = this.holder;
    const points = 2 * Math.max(8, Math.round((width - margins.left - margins.right) / PIXELS_PER_POINT / 2));
    const data = plotOf(this.view, this.measure, points);
    const isLog = inputById('log').checked;
    // A log scale has no target for 0.
    const columns = data.series.map(({ values }) => (isLog ? values.map((value) => value || null) : values));
    this.drawLegend(data);
    this.plot?.destroy();
    this.plot = new uPlot({ width, height, ...this.options(data, isLog) }, [data.xs, ...columns], this.holder);
    this.showAmounts(data);
  }

  private options(data: Plot, isLog: boolean): Omit<uPlot.Options, 'width' | 'height'> {
    const { view } = this;
    const colours = palette();
    const rules = { stroke: colours.named('line'), width: 1 };
    const axis = {
      stroke: colours.named('muted'),
      grid: rules,
      ticks: { show: false },
      font: '11px system-ui, sans-serif',
    };
    const incrs = Array.from({ length: 60 }, (_, index) => ([1, 2, 5][index % 3] ?? 1) * 10 ** Math.floor(index / 3));
    return {
      padding: [8, margins.right, 0, 0],
      legend: { show: false },
      scales: {
        x: { time: false, range: [view.from, view.to] },
        y: isLog ? { distr: LOGARITHMIC } : { range: (_, __, most) => [0, (most || 1) * 1.05] },
      },
      axes: [
        { ...axis, size: 24, space: 110, incrs, values: (_, xs, __, ___, step) => xs.map((x) => view.label(x, step)) },
        {
          ...axis,
          size: margins.left,
          space: 28,
          grid: { ...rules, filter: (_, ys) => ys.map((y) => (isLog && Math.log10(y) % 1 !== 0 ? null : y)) },
          values: (_, ys: (number | null)[]) => ys.map((y) => (y === null ? '' : this.amountText(y, formatAmount))),
        },
      ],
      series: [
        {},
        ...data.series.map(({ label, colour }) => ({
          stroke: colours.series(colour),
          width: 1.75,
          pxAlign: 0,
          show: !this.hidden.has(label),
          spanGaps: this.measure === 'register',
          points: { show: false },
        })),
      ],
      cursor: { y: false, drag: { setScale: false }, bind: { dblclick: () => null } },
      hooks: {
        setCursor: [({ cursor }) => this.showAmounts(data, cursor.idx ?? undefined)],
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
    return format(value) + (this.measure !== 'rate' ? '' : this.view.axis === 'time' ? '/s' : '/access');
  }

  private drawLegend({ series, available }: Plot): void {
    const [legend, colours] = [byId('legend'), palette()];
    const focused = [...legend.children].findIndex((child) => child === document.activeElement);
    this.amounts = series.map(() => element('span', 'muted'));
    const buttons = series.map(({ label, colour }, index) => {
      const swatch = element('span', 'swatch');
      swatch.style.background = colours.series(colour);
      const button = element('button', '', swatch, element('span', '', label), this.amounts[index] ?? '');
      button.ariaPressed = String(!this.hidden.has(label));
      button.addEventListener('click', () => {
        if (!this.hidden.delete(label)) this.hidden.add(label);
        this.view.changed('look');
      });
      return button;
    });
    legend.replaceChildren(...buttons);
    buttons[focused]?.focus();
    byId('chart-note').textContent =
      available === 0
        ? 'no count was read'
        : available > series.length
          ? `${series.length} of ${withCommas(available)}; filter to see the others`
          : '';
  }

  /** At the pointer, or else at the right edge. */
  private showAmounts({ series, xs }: Plot, point = xs.length - 1): void {
    this.amounts.forEach((amount, index) => {
      const value = series[index]?.values.findLast((each, at) => at <= point && each !== null) ?? undefined;
      amount.textContent = value === undefined ? '' : this.amountText(value, formatAmount);
      amount.title = value === undefined ? '' : this.amountText(Math.round(value), withCommas);
    });
  }
}

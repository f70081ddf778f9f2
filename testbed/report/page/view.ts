import { cell, type FindingData, firstWhere, type ReportData } from '../report-data';
import { type AccessFilter, match, type Matches } from './filter';
import { formatTime, withCommas } from './format';
import { eventLines, type ChartLines, MOST_LINES, registerLines } from './lines';

/** A simulated access takes no time, and a LIKWID log has no times, so accesses can also be drawn evenly spaced. */
export type Axis = 'time' | 'order';

export type ViewChange = 'filter' | 'range' | 'selection' | 'look';

const NARROWEST = 8;
const SEVERITIES = ['error', 'warning', 'note'];
const NO_LINES: ChartLines = { drawn: [], available: 0 };

/** What the reader has chosen to see. Each panel draws itself from this. */
export class View {
  axis: Axis;
  from = 0;
  to = 1;
  selected: number | undefined;
  /** The finding that is shown with the selected access, and whether the reader chose it, or only its access. */
  finding: FindingData | undefined;
  isFindingChosen = false;
  /** In the order of their list: the most severe first, then by line. */
  readonly findings: readonly FindingData[];
  matches: Matches;
  eventLines = NO_LINES;
  registerLines = NO_LINES;
  readonly count: number;
  /** Whether time passes in the trace at all. */
  readonly hasDuration: boolean;
  /** By event: its colour, unless another line of the chart has taken that. */
  private readonly usualColours: ReadonlyMap<number, number>;
  private readonly lineColours = new Map<number, number>();
  private readonly listeners: ((changes: ReadonlySet<ViewChange>) => void)[] = [];
  private pending = new Set<ViewChange>();

  constructor(readonly data: ReportData) {
    const { accesses, periods, gains } = data.tables;
    this.count = accesses.time.length;
    this.hasDuration = cell(accesses.time, this.count - 1) > 0;
    this.axis = this.hasDuration ? 'time' : 'order';
    this.matches = match(data, { text: '', kind: 'all' });
    const events = new Set([...new Set(periods.event), ...new Set(gains.event)]);
    this.usualColours = new Map([...events].map((event, index) => [event, index % MOST_LINES]));
    this.findings = SEVERITIES.flatMap((wanted) => data.findings.filter(({ severity }) => severity === wanted));
    [this.from, this.to] = [this.start, this.end];
  }

  get start(): number {
    return this.axis === 'time' && this.data.startsLate ? this.x(0) : 0;
  }

  get end(): number {
    return Math.max(this.start + 1, this.x(this.count - 1));
  }

  /** Where an access stands on the axis. */
  readonly x = (at: number): number => (this.axis === 'time' ? (this.data.tables.accesses.time[at] ?? 0) : at + 1);

  label(x: number, step = (this.to - this.from) / 1000): string {
    return this.axis === 'time' ? formatTime(x, step) : withCommas(Math.round(x));
  }

  colourOf(event: number): number {
    return this.lineColours.get(event) ?? this.usualColours.get(event) ?? 0;
  }

  text(index: number | undefined): string {
    return this.data.texts[index ?? 0] ?? '';
  }

  /** The accesses that pass the filter and lie in the range. */
  shown(): Uint32Array {
    const { listed } = this.matches;
    const firstPast = (isPast: (x: number) => boolean): number =>
      firstWhere(listed.length, (index) => isPast(this.x(cell(listed, index))));
    return listed.subarray(
      firstPast((x) => x >= this.from),
      firstPast((x) => x > this.to),
    );
  }

  onChange(listener: (changes: ReadonlySet<ViewChange>) => void): void {
    this.listeners.push(listener);
  }

  /** However much changes, the panels are drawn once a frame. */
  changed(change: ViewChange): void {
    if (this.pending.size === 0) {
      requestAnimationFrame(() => {
        const changes = this.pending;
        this.pending = new Set();
        for (const listener of this.listeners) listener(changes);
      });
    }
    this.pending.add(change);
  }

  setFilter(filter: AccessFilter): void {
    this.matches = match(this.data, filter);
    this.eventLines = eventLines(this.data, this.matches);
    this.registerLines = registerLines(this.data, this.matches);
    this.lineColours.clear();
    const free = new Set(Array(MOST_LINES).keys());
    const clashing = this.eventLines.drawn.filter(({ key }) => !free.delete(this.colourOf(key)));
    clashing.forEach(({ key }, index) => this.lineColours.set(key, [...free][index] ?? 0));
    this.changed('filter');
  }

  setRange(from: number, to: number): void {
    const width = Math.min(this.end - this.start, Math.max(NARROWEST, to - from));
    this.from = Math.max(this.start, Math.min(from, this.end - width));
    // The sum may fall just short of the end, and so hide the last accesses.
    this.to = from >= this.end - width ? this.end : this.from + width;
    this.changed('range');
  }

  /** @param about the point that stays in place: by default the selected access if it is in view, or else the middle */
  zoom(factor: number, about?: number): void {
    const { from, to, selected } = this;
    const x = selected === undefined ? -1 : this.x(selected);
    const centre = about ?? (x >= from && x <= to ? x : (from + to) / 2);
    this.setRange(centre - (centre - from) * factor, centre + (to - centre) * factor);
  }

  pan(widths: number): void {
    const step = (this.to - this.from) * widths;
    this.setRange(this.from + step, this.to + step);
  }

  /** Switches the axis, and keeps the same accesses in view. */
  setAxis(axis: Axis): void {
    if (!this.hasDuration) return;
    const isWhole = this.from === this.start && this.to === this.end;
    const first = firstWhere(this.count, (at) => this.x(at) >= this.from);
    const last = firstWhere(this.count, (at) => this.x(at) > this.to) - 1;
    this.axis = axis;
    this.setRange(isWhole ? 0 : this.x(Math.min(first, last)), this.x(Math.max(first, last)));
  }

  select(at: number, finding?: FindingData): void {
    this.selected = at;
    this.finding = finding ?? this.findings.find((each) => each.at === at);
    this.isFindingChosen = finding !== undefined;
    const [x, half] = [this.x(at), (this.to - this.from) / 2];
    if (x < this.from || x > this.to) this.setRange(x - half, x + half);
    this.changed('selection');
  }

  /** Moves the selection by some steps through a sorted list of accesses. */
  step(among: ArrayLike<number>, steps: number): void {
    if (among.length === 0) return;
    const { selected = steps > 0 ? -1 : Infinity } = this;
    const origin =
      steps > 0
        ? firstWhere(among.length, (index) => cell(among, index) > selected) - 1
        : firstWhere(among.length, (index) => cell(among, index) >= selected);
    this.select(cell(among, Math.max(0, Math.min(among.length - 1, origin + steps))));
  }
}

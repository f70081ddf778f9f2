import { cell, type FindingData, firstWhere } from '../report-data';
import { margins, palette } from './dom';
import type { Marker, Track } from './tracks';
import { drawSymbol } from './symbols';
import type { View } from './view';

export const TRACK_HEIGHT = 17;
const MARKER_WIDTH = 10;
const HATCH_SPACING = 5;
const FONT = '11px system-ui, sans-serif';

/** What was drawn where, for the pointer to find. */
export interface HitArea {
  readonly left: number;
  readonly right: number;
  readonly top: number;
  readonly at: number;
  readonly finding?: FindingData;
  readonly tip: () => string;
}

/** One drawing of the tracks that are in view. */
export class TrackPainter {
  readonly drawn: HitArea[] = [];
  private readonly colours = palette();

  constructor(
    private readonly view: View,
    private readonly context: CanvasRenderingContext2D,
    private readonly width: number,
    /** The width of the time axis, which does not change when a scroll bar appears. */
    private readonly axisWidth: number,
  ) {
    context.textBaseline = 'middle';
  }

  pixel(at: number): number {
    const { from, to, x } = this.view;
    return margins.left + ((x(at) - from) / (to - from)) * this.axisWidth;
  }

  track({ kind, name, markers, periods = [], stops = [] }: Track, top: number): void {
    const { context, colours } = this;
    context.fillStyle = colours.named(kind === 'unit' ? 'band' : 'line');
    if (kind !== 'counter') context.fillRect(0, top, this.width, kind === 'unit' ? TRACK_HEIGHT : 1);
    context.font = `${kind === 'counter' ? '' : '600 '}${FONT}`;
    context.fillStyle = colours.named(kind === 'box' ? 'text' : 'muted');
    const indent = kind === 'counter' ? 24 : 12;
    context.fillText(name, indent, top + TRACK_HEIGHT / 2 + 1, kind === 'unit' ? undefined : margins.left - indent - 8);
    context.font = FONT;
    this.periods(periods, top);
    this.stops(stops, top);
    this.markers(markers, top);
  }

  selection(height: number): void {
    const x = this.view.selected === undefined ? -1 : this.pixel(this.view.selected);
    this.context.fillStyle = this.colours.named('text');
    if (x >= margins.left && x <= margins.left + this.axisWidth) this.context.fillRect(x, 0, 1, height);
  }

  /** Calls `draw` for each of a counter's rows that is in view, but for only one of those that share a pixel. */
  private eachInView(
    { from, to }: { readonly from: Uint32Array; readonly to: Uint32Array },
    rows: readonly number[],
    top: number,
    draw: (row: number, left: number, right: number) => string | undefined,
  ): void {
    const { view } = this;
    const end = margins.left + this.axisWidth;
    const firstEndingAfter = (pixel: number): number =>
      firstWhere(rows.length, (each) => this.pixel(cell(to, cell(rows, each))) >= pixel);
    for (let position = firstEndingAfter(margins.left); position < rows.length;) {
      const row = cell(rows, position);
      const [first, last] = [cell(from, row), cell(to, row)];
      const left = Math.max(margins.left, this.pixel(first));
      if (left > end) break;
      const right = Math.max(left + 1, Math.min(end, this.pixel(last)));
      const label = draw(row, left, right);
      const tip = (): string => `${label ?? ''}\n${view.label(view.x(first), 1)} to ${view.label(view.x(last), 1)}`;
      if (label) this.drawn.push({ left, right, top, at: first, tip });
      position = Math.max(position + 1, firstEndingAfter(right));
    }
  }

  private periods(rows: readonly number[], top: number): void {
    const { view, context, colours } = this;
    const { periods } = view.data.tables;
    this.eachInView(periods, rows, top, (row, left, right) => {
      const event = cell(periods.event, row);
      const label = [view.text(periods.owner[row]), view.text(event)].filter(Boolean).join(': ');
      const width = right - left > 4 ? right - left - 1 : right - left;
      const isMatch = view.matches.hasCounter(cell(periods.counter, row), event);
      context.globalAlpha = isMatch ? 1 : 0.25;
      context.fillStyle = colours.series(view.colourOf(event));
      context.beginPath();
      context.roundRect(left, top + 1, width, TRACK_HEIGHT - 2, width > 6 ? 3 : 0);
      context.fill();
      if (width > 28) {
        context.save();
        context.clip();
        context.fillStyle = colours.named(isMatch ? 'on-series' : 'text');
        context.fillText(label, left + 5, top + TRACK_HEIGHT / 2 + 0.5);
        context.restore();
      }
      context.globalAlpha = 1;
      return label;
    });
  }

  /** Hatches the parts of a bar in which the counter was enabled but did not count. */
  private stops(rows: readonly number[], top: number): void {
    const { view, context } = this;
    const { stops } = view.data.tables;
    this.eachInView(stops, rows, top, (row, left, right) => {
      if (right - left <= 1) return undefined;
      context.save();
      context.beginPath();
      context.rect(left, top + 1, right - left, TRACK_HEIGHT - 2);
      context.clip();
      context.globalAlpha = 0.4;
      context.fillStyle = context.strokeStyle = this.colours.named('panel');
      context.fill();
      context.beginPath();
      for (let x = left - TRACK_HEIGHT; x < right; x += HATCH_SPACING) {
        context.moveTo(x, top + TRACK_HEIGHT);
        context.lineTo(x + TRACK_HEIGHT, top);
      }
      context.stroke();
      context.restore();
      return `stopped: ${view.text(stops.text[row])}`;
    });
  }

  /** Markers that would overlap form a group, which shows one of each kind, side by side in their order. */
  private markers(markers: readonly Marker[], top: number): void {
    const { view } = this;
    const firstAfter = (pixel: number): number =>
      firstWhere(markers.length, (each) => this.pixel(markers[each]?.at ?? 0) >= pixel);
    const end = firstAfter(margins.left + this.axisWidth + 0.5);
    const groups: { x: number; size: number; shown: Marker[] }[] = [];
    for (let position = firstAfter(margins.left); position < end;) {
      const [first, x] = [position, this.pixel(markers[position]?.at ?? 0)];
      const shown: Marker[] = [];
      for (let width = 0; width < Math.max(1, shown.length); width++) {
        for (const last = Math.min(end, firstAfter(x + MARKER_WIDTH * (width + 1))); position < last; position++) {
          const marker = markers[position] as Marker;
          if (!shown.some(({ symbol }) => symbol === marker.symbol)) shown.push(marker);
        }
      }
      groups.push({ x, size: position - first, shown });
    }
    // A group at the right edge moves left to stay in view, and pushes those before it.
    let limit = this.width - MARKER_WIDTH / 2;
    for (const { x, size, shown } of groups.reverse()) {
      const left = Math.min(x, limit - MARKER_WIDTH * (shown.length - 1));
      limit = left - MARKER_WIDTH;
      const more = size > shown.length ? `\none of ${size} marks here; press m or zoom in for the others` : '';
      shown.forEach(({ at, symbol, text, finding }, index) => {
        const centre = left + MARKER_WIDTH * index;
        drawSymbol(this.context, symbol, this.colours.named(symbol), centre, top + TRACK_HEIGHT / 2 + 1);
        const tip = (): string => `${text}\n${view.label(view.x(at), 1)}${more}`;
        this.drawn.push({ left: centre - MARKER_WIDTH / 2, right: centre + MARKER_WIDTH / 2, top, at, finding, tip });
      });
    }
  }
}

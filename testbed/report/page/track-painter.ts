import { cell, firstWhere } from '../report-data';
import { margins, palette } from './dom';
import type { Marker, Track } from './tracks';
import { drawSymbol } from './symbols';
import type { View } from './view';

export const TRACK_HEIGHT = 17;
/** Marks of one moment stand side by side, and those of one kind that would overlap are drawn once. */
const MARKER_WIDTH = 10;
const MOST_MARKERS_ASIDE = 3;
const FONT = '11px system-ui, sans-serif';

/** What was drawn where, for the pointer to find. */
export interface HitArea {
  readonly left: number;
  readonly right: number;
  readonly top: number;
  readonly at: number;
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
    /** That of the time axis, which does not change when a scroll bar appears. */
    private readonly axisWidth: number,
  ) {
    context.textBaseline = 'middle';
  }

  pixel(at: number): number {
    const { from, to, x } = this.view;
    return margins.left + ((x(at) - from) / (to - from)) * this.axisWidth;
  }

  track({ kind, name, markers, periods }: Track, top: number): void {
    const { context, colours } = this;
    context.fillStyle = colours.named(kind === 'unit' ? 'band' : 'line');
    if (kind !== 'counter') context.fillRect(0, top, this.width, kind === 'unit' ? TRACK_HEIGHT : 1);
    context.font = `${kind === 'counter' ? '' : '600 '}${FONT}`;
    context.fillStyle = colours.named(kind === 'box' ? 'text' : 'muted');
    const indent = kind === 'counter' ? 24 : 12;
    context.fillText(name, indent, top + TRACK_HEIGHT / 2 + 1, kind === 'unit' ? undefined : margins.left - indent - 8);
    context.font = FONT;
    this.periods(periods, top);
    this.markers(markers, top);
  }

  selection(height: number): void {
    const x = this.view.selected === undefined ? -1 : this.pixel(this.view.selected);
    this.context.fillStyle = this.colours.named('text');
    if (x >= margins.left && x <= margins.left + this.axisWidth) this.context.fillRect(x, 0, 1, height);
  }

  private periods(indices: readonly number[], top: number): void {
    const { view, context, colours } = this;
    const { from, to, event, owner } = view.data.tables.periods;
    const end = margins.left + this.axisWidth;
    const firstEndingAfter = (pixel: number): number =>
      firstWhere(indices.length, (each) => this.pixel(cell(to, cell(indices, each))) >= pixel);
    for (let position = firstEndingAfter(margins.left); position < indices.length;) {
      const index = cell(indices, position);
      const [first, last] = [cell(from, index), cell(to, index)];
      const left = Math.max(margins.left, this.pixel(first));
      if (left > end) break;
      const right = Math.max(left + 1, Math.min(end, this.pixel(last)));
      const label = [view.text(owner[index]), view.text(event[index])].filter(Boolean).join(': ');
      const width = right - left > 4 ? right - left - 1 : right - left;
      context.globalAlpha = view.matches.fits[first] ? 1 : 0.25;
      context.fillStyle = colours.series(view.colourOf(cell(event, index)));
      context.beginPath();
      context.roundRect(left, top + 1, width, TRACK_HEIGHT - 2, width > 6 ? 3 : 0);
      context.fill();
      if (width > 28) {
        context.save();
        context.clip();
        context.fillStyle = colours.named('on-series');
        context.fillText(label, left + 5, top + TRACK_HEIGHT / 2 + 0.5);
        context.restore();
      }
      context.globalAlpha = 1;
      const tip = (): string => `${label}\n${view.label(view.x(first), 1)} to ${view.label(view.x(last), 1)}`;
      this.drawn.push({ left, right, top, at: first, tip });
      position = Math.max(position + 1, firstEndingAfter(right));
    }
  }

  private markers(markers: readonly Marker[], top: number): void {
    const firstAfter = (pixel: number): number =>
      firstWhere(markers.length, (each) => this.pixel(markers[each]?.at ?? 0) >= pixel);
    for (let position = firstAfter(margins.left); position < markers.length;) {
      const x = this.pixel(markers[position]?.at ?? 0);
      if (x > margins.left + this.axisWidth) break;
      const bySymbol = new Map<string, Marker>();
      const collect = (until: number): void => {
        for (const last = firstAfter(until); position < last; position++) {
          const marker = markers[position];
          if (marker && !bySymbol.has(marker.symbol)) bySymbol.set(marker.symbol, marker);
        }
      };
      const first = position;
      for (let count = 0; count < Math.max(1, bySymbol.size); count++) collect(x + MARKER_WIDTH * (count + 1));
      const isFinding = ({ symbol }: Marker): number => Number(symbol === 'error' || symbol === 'warning');
      const chosen = [...bySymbol.values()].sort((a, b) => isFinding(b) - isFinding(a)).slice(0, MOST_MARKERS_ASIDE);
      const more =
        position - first > chosen.length ? `\none of ${position - first} marks here; zoom in for the others` : '';
      chosen.forEach(({ at, symbol, text }, target) => {
        const centre = x + MARKER_WIDTH * target;
        drawSymbol(this.context, symbol, this.colours.named(symbol), centre, top + TRACK_HEIGHT / 2 + 1);
        const tip = (): string => `${text}\n${this.view.label(this.view.x(at), 1)}${more}`;
        this.drawn.push({ left: centre - MARKER_WIDTH / 2, right: centre + MARKER_WIDTH / 2, top, at, tip });
      });
    }
  }
}

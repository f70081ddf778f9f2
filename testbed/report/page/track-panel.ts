import { markKinds } from '../report-data';
import { byId, contextOf, element, margins, palette } from './dom';
import { type HitArea, TrackPainter, TRACK_HEIGHT } from './track-painter';
import { boxOf, type Marker, type Track, tracksOf } from './tracks';
import { markNames } from './format';
import { drawSymbol } from './symbols';
import type { View } from './view';

const LEAST_DRAG = 4;

/** A track for each box's marks and for each counter's enabled periods. Only the tracks that are scrolled into view are drawn. */
export class TrackPanel {
  private readonly scroller = byId('tracks');
  private readonly canvas = byId('tracks-canvas') as HTMLCanvasElement;
  private readonly all: ReturnType<typeof tracksOf>;
  private tracks: Track[] = [];
  private drawn: readonly HitArea[] = [];
  private drag: { readonly from: number; to: number } | undefined;

  constructor(
    private readonly view: View,
    private readonly markers: readonly Marker[],
  ) {
    this.all = tracksOf(view.data, markers);
    view.onChange((changes) => {
      if (changes.has('filter')) this.choose();
      if (changes.has('look')) this.drawKey();
      if (changes.has('selection')) this.reveal();
      this.draw();
    });
    this.scroller.addEventListener('scroll', () => this.draw());
    this.canvas.addEventListener('pointerdown', ({ offsetX, pointerId }) => {
      this.drag = { from: offsetX, to: offsetX };
      this.canvas.setPointerCapture(pointerId);
    });
    this.canvas.addEventListener('pointermove', (event) => this.move(event));
    this.canvas.addEventListener('pointerup', (event) => this.release(event));
    this.canvas.addEventListener('pointercancel', () => (this.drag = undefined));
    this.canvas.addEventListener('pointerleave', () => (byId('tip').hidden = true));
    this.canvas.addEventListener('dblclick', () => view.setRange(0, view.end));
    for (const holder of [this.scroller, byId('chart')])
      holder.addEventListener('wheel', (event) => this.wheel(event, holder), { passive: false });
  }

  private get axisWidth(): number {
    return Math.max(1, this.scroller.offsetWidth - margins.left - margins.right);
  }

  private xAt(pixel: number): number {
    return this.view.from + ((pixel - margins.left) / this.axisWidth) * (this.view.to - this.view.from);
  }

  private choose(): void {
    const chosen = this.all.filter(({ tracks }) => this.view.matches.boxes[tracks[0]?.box ?? 0]);
    const heading = (name: string): Track => ({ kind: 'unit', name, markers: [] });
    this.tracks = chosen.flatMap(({ unit, tracks }, index) =>
      unit === chosen[index - 1]?.unit ? tracks : [heading(unit), ...tracks],
    );
    if (chosen.length === 0)
      this.tracks = [heading(this.all.length > 0 ? 'The filter matches no counter or mark' : 'No counter was enabled')];
    byId('tracks-extent').style.height = `${this.tracks.length * TRACK_HEIGHT + 4}px`;
  }

  private reveal(): void {
    const box = boxOf(this.view.data, this.view.selected ?? 0);
    const [first, last] = [
      this.tracks.findIndex((each) => each.box === box),
      this.tracks.findLastIndex((each) => each.box === box),
    ];
    const { scrollTop, clientHeight } = this.scroller;
    if (first >= 0 && ((last + 1) * TRACK_HEIGHT <= scrollTop || first * TRACK_HEIGHT >= scrollTop + clientHeight))
      this.scroller.scrollTop = (first - 1) * TRACK_HEIGHT;
  }

  private draw(): void {
    const { clientWidth: width, clientHeight: height, scrollTop } = this.scroller;
    const context = contextOf(this.canvas, width, height);
    const painter = new TrackPainter(this.view, context, width, this.axisWidth);
    const first = Math.floor(scrollTop / TRACK_HEIGHT);
    this.tracks
      .slice(first, first + Math.ceil(height / TRACK_HEIGHT) + 1)
      .forEach((track, index) => painter.track(track, (first + index) * TRACK_HEIGHT - scrollTop));
    painter.selection(height);
    this.drawn = painter.drawn;
    if (!this.drag) return;
    context.globalAlpha = 0.2;
    context.fillRect(this.drag.from, 0, this.drag.to - this.drag.from, height);
  }

  private drawKey(): void {
    const colours = palette();
    const present = new Set(this.markers.map(({ symbol }) => symbol));
    const keys = [...markKinds.filter((kind) => kind !== 'gap' || present.has(kind)), 'error' as const].map(
      (symbol) => {
        const canvas = element('canvas');
        drawSymbol(contextOf(canvas, 12, 12), symbol, colours.named(symbol), 6, 6);
        return element('span', '', canvas, symbol === 'error' ? 'finding' : markNames[symbol]);
      },
    );
    if (this.view.data.tables.stops.from.length > 0)
      keys.push(element('span', '', element('span', 'stopped'), 'stopped'));
    byId('mark-key').replaceChildren(...keys);
  }

  private under({ offsetX: x, offsetY: y }: PointerEvent): HitArea | undefined {
    return this.drawn.findLast(
      ({ left, right, top }) => x >= left - 1 && x <= right + 1 && y >= top && y < top + TRACK_HEIGHT,
    );
  }

  private move(event: PointerEvent): void {
    const [tip, found] = [byId('tip'), this.drag ? undefined : this.under(event)];
    tip.hidden = !found;
    tip.textContent = found?.tip() ?? '';
    const left = Math.min(event.clientX + 12, innerWidth - tip.offsetWidth - 8);
    Object.assign(tip.style, { left: `${left}px`, top: `${event.clientY + 16}px` });
    if (!this.drag) return;
    this.drag.to = event.offsetX;
    this.draw();
  }

  private release(event: PointerEvent): void {
    const { from = 0, to = 0 } = this.drag ?? {};
    this.drag = undefined;
    const found = this.under(event);
    if (Math.abs(to - from) >= LEAST_DRAG)
      this.view.setRange(this.xAt(Math.min(from, to)), this.xAt(Math.max(from, to)));
    else if (found) this.view.select(found.at, found.finding);
  }

  /** The wheel zooms while Ctrl is held, which is also how browsers report a pinch. Scrolling sideways pans. */
  private wheel(event: WheelEvent, holder: HTMLElement): void {
    const { ctrlKey, metaKey, deltaX, deltaY, clientX } = event;
    if (ctrlKey || metaKey)
      this.view.zoom(Math.exp(deltaY / 300), this.xAt(clientX - holder.getBoundingClientRect().left));
    else if (Math.abs(deltaX) > Math.abs(deltaY)) this.view.pan(deltaX / this.axisWidth);
    else return;
    event.preventDefault();
  }
}

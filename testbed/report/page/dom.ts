export function byId(id: string): HTMLElement {
  const found = document.getElementById(id);
  if (!found) throw new Error(`the page has no element '${id}'`);
  return found;
}

export const selectById = (id: string): HTMLSelectElement => byId(id) as HTMLSelectElement;
export const inputById = (id: string): HTMLInputElement => byId(id) as HTMLInputElement;

/** Every element is made here. A string becomes a text node, so nothing from a trace is ever read as markup. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className = '',
  ...children: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** The style sheet's colours, for a canvas. They change with the theme, so ask again for each drawing. */
export function palette(): { readonly named: (name: string) => string; readonly series: (index: number) => string } {
  const style = getComputedStyle(document.documentElement);
  const named = (name: string): string => style.getPropertyValue(`--${name}`).trim();
  const series = named('series').split(/\s+/);
  return { named, series: (index) => series[index % series.length] ?? '' };
}

/** Sizes a canvas in CSS pixels, sharp on any screen, and clears it. */
export function contextOf(canvas: HTMLCanvasElement, width: number, height: number): CanvasRenderingContext2D {
  [canvas.width, canvas.height] = [Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio)];
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` });
  const context = canvas.getContext('2d') as CanvasRenderingContext2D;
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}

/** The chart and the tracks leave the same margins, so that their time axes line up. */
export const margins = { left: 150, right: 28 } as const;

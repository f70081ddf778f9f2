import type { MarkKind } from '../report-data';

export type SymbolName = MarkKind | 'error' | 'warning' | 'note';

const DOT = 'M-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0';

/** Each kind has a shape of its own, so that colour is not needed to tell them apart. */
const SHAPES: Record<SymbolName, string> = {
  pmi: 'M0-5L4.5 0L0 5L-4.5 0Z',
  overflow: 'M0-5L5 4H-5Z',
  freeze: 'M-4-4h3v8h-3ZM1-4h3v8h-3Z',
  unfreeze: 'M-3-4.5L4.5 0L-3 4.5Z',
  gap: 'M1-5h3L-1 5h-3Z',
  error: DOT,
  warning: DOT,
  note: DOT,
};
const paths = new Map(Object.entries(SHAPES).map(([name, shape]) => [name, new Path2D(shape)]));

export function drawSymbol(
  context: CanvasRenderingContext2D,
  name: SymbolName,
  colour: string,
  x: number,
  y: number,
): void {
  context.translate(x, y);
  context.fillStyle = colour;
  context.fill(paths.get(name) ?? new Path2D());
  context.translate(-x, -y);
}

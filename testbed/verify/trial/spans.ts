import { sumOf } from '../../../base/collections';

export interface TimeSpan {
  readonly fromNs: bigint;
  readonly toNs: bigint;
}

export const lengthNs = (spans: readonly TimeSpan[]): bigint => sumOf(spans.map(({ fromNs, toNs }) => toNs - fromNs));

/** The parts of `spans` outside `holes`, which must be sorted by their start. Even an empty hole splits a span. */
export function without(spans: readonly TimeSpan[], holes: readonly TimeSpan[]): TimeSpan[] {
  return spans.flatMap((span) => {
    const pieces: TimeSpan[] = [];
    let { fromNs } = span;
    for (const hole of holes) {
      if (hole.fromNs >= span.toNs) break;
      if (hole.fromNs > fromNs) pieces.push({ fromNs, toNs: hole.fromNs });
      if (hole.toNs > fromNs) fromNs = hole.toNs;
    }
    return fromNs < span.toNs ? [...pieces, { fromNs, toNs: span.toNs }] : pieces;
  });
}

/** The union of some spans, in order. Spans with no more than `gapNs` between them become one. */
export function joined(spans: readonly TimeSpan[], gapNs = 0n): TimeSpan[] {
  const union: { fromNs: bigint; toNs: bigint }[] = [];
  for (const { fromNs, toNs } of spans.toSorted((a, b) => Number(a.fromNs - b.fromNs))) {
    const last = union.at(-1);
    if (!last || fromNs > last.toNs + gapNs) union.push({ fromNs, toNs });
    else if (toNs > last.toNs) last.toNs = toNs;
  }
  return union;
}

import { cell, flags, type ReportData } from '../report-data';

export type KindFilter = 'all' | 'writes' | 'reads' | 'failed' | 'marks' | 'findings';

export interface AccessFilter {
  /** Words, each of which an access must have in its register, target, box, event, owner, error or value. */
  readonly text: string;
  /** Absent for all. */
  readonly boxes?: ReadonlySet<number>;
  readonly kind: KindFilter;
}

export interface Matches {
  /** By access: whether the words and the box fit. The chart and the tracks go by this. */
  readonly fits: Uint8Array;
  /** By box: whether any of its accesses does. */
  readonly boxes: Uint8Array;
  /** The accesses that are of the right kind too, in order. */
  readonly listed: Uint32Array;
}

/** A bit for each word, so one pass over a million accesses takes a few look-ups for each. */
const MOST_WORDS = 30;

/** `cpu 1` is one word, and a word that ends in a digit matches no longer number. */
const wordsOf = (text: string): string[] =>
  (text.toLowerCase().match(/(?:cpu|socket)\s+\d+(?!\S)|\S+/g) ?? [])
    .slice(0, MOST_WORDS)
    .map((word) => word.replace(/\s+/, ' '));

function has(text: string, word: string): boolean {
  const isNumbered = /^0x[0-9a-f]+$/.test(word) ? /[0-9a-f]/ : /\d$/.test(word) ? /\d/ : undefined;
  for (let at = text.indexOf(word); at >= 0; at = text.indexOf(word, at + 1))
    if (!isNumbered?.test(text.charAt(at + word.length))) return true;
  return false;
}

function kindTest({ tables: { accesses, marks }, findings }: ReportData, kind: KindFilter): (at: number) => boolean {
  if (kind === 'marks' || kind === 'findings') {
    const chosen = new Uint8Array(accesses.line.length);
    for (const at of kind === 'marks' ? marks.at : findings.flatMap((each) => each.at ?? [])) chosen[at] = 1;
    return (at) => chosen[at] === 1;
  }
  if (kind === 'failed') return (at) => accesses.error[at] !== 0;
  const wanted = kind === 'writes' ? flags.write : 0;
  return kind === 'all' ? () => true : (at) => (cell(accesses.flags, at) & (flags.write | flags.pmi)) === wanted;
}

export function match(data: ReportData, filter: AccessFilter): Matches {
  const { target, owner, event, error, value } = data.tables.accesses;
  const words = wordsOf(filter.text);
  const bitsIn = (text: string): number => {
    const lower = text.toLowerCase();
    return words.reduce((bits, word, index) => (has(lower, word) ? bits | (1 << index) : bits), 0);
  };
  const ofText = Uint32Array.from(data.texts, bitsIn);
  const ofTarget = Uint32Array.from(data.targets, ({ register, address, where, box }) =>
    bitsIn(`${register} ${address} ${where} ${data.boxes[box]?.name ?? ''}`),
  );
  const boxOf = Uint32Array.from(data.targets, ({ box }) => box);
  const values = words.flatMap((word, index) =>
    /^0x[0-9a-f]+$/.test(word) ? [[BigInt(word), 1 << index] as const] : [],
  );
  const [every, isOfKind] = [2 ** words.length - 1, kindTest(data, filter.kind)];
  const [fits, boxes] = [new Uint8Array(target.length), new Uint8Array(data.boxes.length)];
  const listed = new Uint32Array(target.length);
  let count = 0;
  for (let at = 0; at < target.length; at++) {
    const box = cell(boxOf, target[at] ?? 0);
    if (filter.boxes && !filter.boxes.has(box)) continue;
    if (every !== 0) {
      let bits = cell(ofTarget, cell(target, at));
      bits |= cell(ofText, cell(owner, at)) | cell(ofText, cell(event, at)) | cell(ofText, cell(error, at));
      for (const [wanted, bit] of values)
        if (value[at] === wanted && cell(data.tables.accesses.flags, at) & flags.hasValue) bits |= bit;
      if (bits !== every) continue;
    }
    fits[at] = boxes[box] = 1;
    if (isOfKind(at)) listed[count++] = at;
  }
  return { fits, boxes, listed: listed.subarray(0, count) };
}

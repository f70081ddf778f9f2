import { cell, flags, type ReportData } from '../report-data';

export type Kind = 'all' | 'writes' | 'reads' | 'failed' | 'marks' | 'findings';

export interface Filter {
  /** Words, each of which an access must have in its register, place, box, event, holder, error or value. */
  readonly text: string;
  /** Absent for all. */
  readonly lanes?: ReadonlySet<number>;
  readonly kind: Kind;
}

export interface Matches {
  /** By access: whether the words and the box fit. The chart and the lanes go by this. */
  readonly fits: Uint8Array;
  /** By lane: whether any of its accesses does. */
  readonly lanes: Uint8Array;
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

function kindTest({ tables: { accesses, marks }, findings }: ReportData, kind: Kind): (at: number) => boolean {
  if (kind === 'marks' || kind === 'findings') {
    const chosen = new Uint8Array(accesses.line.length);
    for (const at of kind === 'marks' ? marks.at : findings.flatMap((each) => each.at ?? [])) chosen[at] = 1;
    return (at) => chosen[at] === 1;
  }
  if (kind === 'failed') return (at) => accesses.error[at] !== 0;
  const wanted = kind === 'writes' ? flags.write : 0;
  return kind === 'all' ? () => true : (at) => (cell(accesses.flags, at) & (flags.write | flags.pmi)) === wanted;
}

export function match(data: ReportData, filter: Filter): Matches {
  const { place, who, event, error, value } = data.tables.accesses;
  const words = wordsOf(filter.text);
  const bitsIn = (text: string): number => {
    const lower = text.toLowerCase();
    return words.reduce((bits, word, index) => (has(lower, word) ? bits | (1 << index) : bits), 0);
  };
  const ofText = Uint32Array.from(data.texts, bitsIn);
  const ofPlace = Uint32Array.from(data.places, ({ register, address, where, lane }) =>
    bitsIn(`${register} ${address} ${where} ${data.lanes[lane]?.name ?? ''}`),
  );
  const laneOf = Uint32Array.from(data.places, ({ lane }) => lane);
  const values = words.flatMap((word, index) =>
    /^0x[0-9a-f]+$/.test(word) ? [[BigInt(word), 1 << index] as const] : [],
  );
  const [every, isOfKind] = [2 ** words.length - 1, kindTest(data, filter.kind)];
  const [fits, lanes] = [new Uint8Array(place.length), new Uint8Array(data.lanes.length)];
  const listed = new Uint32Array(place.length);
  let count = 0;
  for (let at = 0; at < place.length; at++) {
    const lane = cell(laneOf, place[at] ?? 0);
    if (filter.lanes && !filter.lanes.has(lane)) continue;
    if (every !== 0) {
      let bits = cell(ofPlace, cell(place, at));
      bits |= cell(ofText, cell(who, at)) | cell(ofText, cell(event, at)) | cell(ofText, cell(error, at));
      for (const [wanted, bit] of values)
        if (value[at] === wanted && cell(data.tables.accesses.flags, at) & flags.hasValue) bits |= bit;
      if (bits !== every) continue;
    }
    fits[at] = lanes[lane] = 1;
    if (isOfKind(at)) listed[count++] = at;
  }
  return { fits, lanes, listed: listed.subarray(0, count) };
}

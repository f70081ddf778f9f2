import { cell, flags, markKinds, type ReportData } from '../report-data';
import { markNames, registerName } from './format';

export type KindFilter = 'all' | 'writes' | 'reads' | 'failed' | 'marks' | 'findings';

export interface AccessFilter {
  /** An access must match every word of this. */
  readonly text: string;
  /** Absent for all boxes. */
  readonly boxes?: ReadonlySet<number>;
  readonly kind: KindFilter;
}

export interface Matches {
  /** By access: whether it matches the words and the choice of boxes. */
  readonly fits: Uint8Array;
  /** By box: whether any of its accesses matches. */
  readonly boxes: Uint8Array;
  /** The accesses that match and are of the chosen kind too, in order. */
  readonly listed: Uint32Array;
  /**
   * Whether any access that matches concerns this counter and, if given, this event. The chart then draws all that the
   * counter counted of the event, since the gains at only some of its reads would add up to a meaningless number.
   */
  readonly hasCounter: (counter: number, event?: number) => boolean;
}

/** Each word has a bit, so that a pass over a million accesses takes only a few look-ups for each. */
const MOST_WORDS = 30;
const HEX = /^0x[0-9a-f]+$/;

/** These match only that kind of access or mark, so that `read` does not match `THREAD`, nor `freeze` an unfreeze. */
const EXACT = ['read', 'write', ...markKinds.filter((kind) => kind !== 'gap')];

/** `cpu 1` and `cpu1` are the same word. The page puts a colon after an owner, which may be copied with it. */
const wordsOf = (text: string): string[] =>
  (text.toLowerCase().match(/(?:cpu|socket|counter|fixed)\s+\d+(?!\S)|\S+/g) ?? [])
    .slice(0, MOST_WORDS)
    .map((word) => word.replace(/^(cpu|socket|counter|fixed)\s*(?=\d+$)/, '$1 '))
    .map((word) => word.replace(/^(read|write)s$|(.):$/, '$1$2'));

/** A word that ends in a digit does not match a longer number. */
function has(text: string, word: string): boolean {
  const digit = HEX.test(word) ? /[0-9a-f]/ : /\d$/.test(word) ? /\d/ : undefined;
  for (let at = text.indexOf(word); at >= 0; at = text.indexOf(word, at + 1))
    if (!digit?.test(text.charAt(at + word.length))) return true;
  return false;
}

function kindTest({ tables: { accesses, marks }, findings }: ReportData, kind: KindFilter): (at: number) => boolean {
  if (kind === 'marks' || kind === 'findings') {
    const chosen = new Set(kind === 'marks' ? marks.at : findings.flatMap((each) => each.at ?? []));
    return (at) => chosen.has(at);
  }
  if (kind === 'failed') return (at) => accesses.error[at] !== 0;
  const wanted = kind === 'writes' ? flags.write : 0;
  return kind === 'all' ? () => true : (at) => (cell(accesses.flags, at) & (flags.write | flags.pmi)) === wanted;
}

function wordTest(data: ReportData, words: readonly string[]): (at: number) => boolean {
  if (words.length === 0) return () => true;
  const { accesses, marks } = data.tables;
  const bitsWhere = (test: (word: string) => boolean): number =>
    words.reduce((bits, word, index) => (test(word) ? bits | (1 << index) : bits), 0);
  const bitsIn = (text: string): number => bitsWhere((word) => !EXACT.includes(word) && has(text.toLowerCase(), word));
  const bitsOfName = (name: string): number => bitsIn(name) | bitsWhere((word) => word === name.toLowerCase());
  const ofText = Uint32Array.from(data.texts, bitsIn);
  const ofTarget = Uint32Array.from(data.targets, (target) => {
    const [box, counter] = [data.boxes[target.box], data.counters[target.counter ?? -1]];
    return bitsIn([registerName(target), target.address, target.where, box?.name, box?.unit, counter?.name].join(' '));
  });
  const ofKind = ['read', 'write', 'pmi'].map(bitsOfName);
  const ofMarkKind = markKinds.map((kind) => bitsOfName(markNames[kind]));
  const ofMarkers = new Uint32Array(accesses.line.length);
  marks.at.forEach((at, index) => (ofMarkers[at] = cell(ofMarkers, at) | cell(ofMarkKind, cell(marks.kind, index))));
  for (const { at, rule, severity } of data.findings)
    if (at !== undefined) ofMarkers[at] = cell(ofMarkers, at) | bitsIn(`${rule} ${severity} finding`);
  const values = words.flatMap((word, index) => (HEX.test(word) ? [[BigInt(word), 1 << index] as const] : []));
  const every = 2 ** words.length - 1;
  return (at) => {
    const own = accesses.flags[at] ?? 0;
    let bits = cell(ofTarget, cell(accesses.target, at)) | cell(ofMarkers, at);
    bits |= cell(ofKind, own & (flags.write | flags.pmi)) | cell(ofText, cell(accesses.owner, at));
    bits |= cell(ofText, cell(accesses.event, at)) | cell(ofText, cell(accesses.error, at));
    for (const [wanted, bit] of values) if (accesses.value[at] === wanted && own & flags.hasValue) bits |= bit;
    return bits === every;
  };
}

/** By counter: the events for which an access that matches read it, loaded it or enabled it. */
function eventsByCounter({ counters, targets, tables }: ReportData, fits: Uint8Array): Set<number>[] {
  const { accesses, periods, gains } = tables;
  const found = counters.map(() => new Set<number>());
  const counterAt = (at: number): number | undefined => targets[cell(accesses.target, at)]?.counter;
  for (let at = 0; at < fits.length; at++) if (fits[at]) found[counterAt(at) ?? -1]?.add(cell(accesses.event, at));
  for (const [table, ats] of [
    [periods, periods.from],
    [gains, gains.at],
  ] as const) {
    // A period may begin at a register that several counters share, and a gain may be of an earlier event than its read.
    ats.forEach((at, index) => {
      const counter = cell(table.counter, index);
      if (!fits[at] || (counterAt(at) ?? (table === periods ? counter : -1)) !== counter) return;
      if (table === periods || accesses.event[at] === 0) found[counter]?.add(cell(table.event, index));
    });
  }
  return found;
}

export function match(data: ReportData, filter: AccessFilter): Matches {
  const { target } = data.tables.accesses;
  const words = wordsOf(filter.text);
  const [hasWords, isOfKind] = [wordTest(data, words), kindTest(data, filter.kind)];
  const boxOf = Uint32Array.from(data.targets, ({ box }) => box);
  const [fits, boxes] = [new Uint8Array(target.length), new Uint8Array(data.boxes.length)];
  const listed = new Uint32Array(target.length);
  let count = 0;
  for (let at = 0; at < target.length; at++) {
    const box = cell(boxOf, target[at] ?? 0);
    if (filter.boxes?.has(box) === false || !hasWords(at)) continue;
    fits[at] = boxes[box] = 1;
    if (isOfKind(at)) listed[count++] = at;
  }
  const events = words.length > 0 ? eventsByCounter(data, fits) : undefined;
  const hasCounter = (counter: number, event?: number): boolean => {
    const own = events?.[counter];
    if (!own) return filter.boxes?.has(data.counters[counter]?.box ?? 0) ?? true;
    return event === undefined ? own.size > 0 : own.has(event);
  };
  return { fits, boxes, listed: listed.subarray(0, count), hasCounter };
}

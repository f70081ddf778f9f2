// Works out how much each counter gained, for which event, and when.
//
// Between two accesses to its count, a counter runs for some spans of the trace. A read gives the gain since the last
// access, which is shared among those spans by their lengths. The gain of a span is unknown if the count had no known
// start, if it was overwritten or never read afterwards, or if the counter ran for another event too.

import { cached } from '../../base/collections';
import { bitAt, lowBits } from '../../base/numbers';
import type { RegisterDef } from '../../pmu/register-def';
import { Table } from './table';

/** A place in the trace. */
export interface TracePosition {
  readonly at: number;
  readonly ns: number;
  /** How many times the software has waited. Time also passes within a burst of accesses, but too little to matter. */
  readonly waits: number;
}

/** A read or a write of a count register. */
export interface CountAccess {
  readonly def: RegisterDef;
  /** Whether the access is to one dword of a wider count. */
  readonly isHalf: boolean;
  readonly counter: number;
  readonly position: TracePosition;
  /** What a gain is put down to if the counter was not seen to run. */
  readonly event: number;
  /** Whether the counter is known to have been disabled since the last access to its count. */
  readonly isIdle: boolean;
}

interface Span {
  readonly event: number;
  readonly from: TracePosition;
  readonly to: TracePosition;
}

interface CountState {
  /** The value that the next gain is measured from, and where it was seen. */
  last: { readonly value: bigint | undefined; readonly position: TracePosition } | undefined;
  spans: Span[];
  running: Omit<Span, 'to'> | undefined;
}

export const START: TracePosition = { at: 0, ns: 0, waits: 0 };
const HALF = 32;
const ALL_ONES = lowBits(64);

const hasWaited = ({ from, to }: Span): boolean => to.waits > from.waits;

export class Readings {
  readonly readings = new Table('readings');
  readonly gains = new Table('gains');
  private readonly states = new Map<number, CountState>();
  /** A count in PCI space is read in halves. They wait here until the next access shows how they go together. */
  private halves: { access: CountAccess; high?: bigint; low?: bigint } | undefined;

  /** @param onOverflow is called for a count that has wrapped or saturated */
  constructor(private readonly onOverflow: (access: CountAccess, how: string) => void) {}

  /** Notes that from here on, the counter counts this event, or stands still if the event is 0. */
  runs(counter: number, event: number, position: TracePosition): void {
    const state = this.stateOf(counter);
    const { running } = state;
    if ((running?.event ?? 0) === event) return;
    if (running) state.spans.push({ event: running.event, from: running.from, to: position });
    state.running = event ? { event, from: position } : undefined;
  }

  lastAccess(counter: number): number | undefined {
    return this.states.get(counter)?.last?.position.at;
  }

  /** The count is written or reset or, with no value, is no longer known. What it gained since it was read is lost. */
  set(counter: number, value: bigint | undefined, position: TracePosition): void {
    const [state, firstGain] = [this.stateOf(counter), this.gains.length];
    for (const span of this.takeSpans(state, position)) if (hasWaited(span)) this.addGain(counter, position, span);
    state.last = { value, position };
    const gains = this.gains.length - firstGain;
    if (value === undefined && gains === 0) return;
    this.readings.push({ counter, at: position.at, value: Number(value ?? NaN), isRead: 0, firstGain, gains });
  }

  /** At the end of the trace, or where a kernel lost events. */
  forgetAll(position: TracePosition): void {
    for (const counter of this.states.keys()) this.set(counter, undefined, position);
  }

  /** @param before what the checker knows of the register, which is used for a count's first reading */
  read(access: CountAccess, value: bigint, isUpperHalf: boolean, before: bigint | undefined): void {
    this.stateOf(access.counter).last ??= { value: before, position: START };
    if (!access.isHalf) return this.whole(access, value);
    const { halves } = this;
    const isSame = halves?.access.counter === access.counter && halves.access.position.at === access.position.at - 1;
    if (isSame && isUpperHalf && halves.low !== undefined) {
      // If the reads were high, low, high, a large low half had not yet carried, and so goes with the first high half.
      const high = halves.high !== undefined && halves.low >= bitAt(HALF - 1) ? halves.high : value;
      this.halves = undefined;
      return this.whole(access, (high << BigInt(HALF)) | halves.low);
    }
    if (isSame && !isUpperHalf && halves.low === undefined) this.halves = { access, high: halves.high, low: value };
    else {
      this.flush();
      this.halves = isUpperHalf ? { access, high: value } : { access, low: value };
    }
  }

  /** Records the halves that are waiting. Call it before any access but a read of a count in PCI space, and at the end. */
  flush(): void {
    if (!this.halves) return;
    const { access, high, low } = this.halves;
    this.halves = undefined;
    if (low === undefined) return;
    if (high !== undefined) return this.whole(access, (high << BigInt(HALF)) | low);
    // A low half that is read alone is taken to have wrapped at most once.
    const last = this.stateOf(access.counter).last?.value ?? 0n;
    this.whole(access, (last + BigInt.asUintN(HALF, low - last)) & access.def.layout.declaredMask);
  }

  private whole(access: CountAccess, register: bigint): void {
    // A device that does not answer reads as all ones.
    if (register === ALL_ONES) return;
    const { counter, position, def } = access;
    const [state, firstGain] = [this.stateOf(counter), this.gains.length];
    const { value: held, position: from = START } = state.last ?? {};
    state.last = { value: register, position };
    const { count, overflow } = def.layout.fields;
    const countBits = ~(overflow?.mask ?? 0n);
    const [value, before] = [register & countBits, (held ?? register) & countBits];
    if (overflow?.isSet(register & ~(held ?? 0n))) this.onOverflow(access, 'is saturated');
    // A merged pair reads wider than its register is declared.
    const width = count && (before | value) <= count.mask ? count.width : 64;
    const gain = BigInt.asUintN(width, value - before);
    // If the count fell by less than half its range, someone wrote it and the trace lacks that write.
    const isRewritten = value < before && (overflow !== undefined || gain >= bitAt(width - 1));
    if (value < before && !isRewritten) this.onOverflow(access, 'has wrapped');

    const all = this.takeSpans(state, position);
    let spans = all.some(hasWaited) ? all.filter(hasWaited) : all.slice(-1);
    if (spans.length === 0 && (gain > 0n || !access.isIdle)) spans = [{ event: access.event, from, to: position }];
    const isKnown = held !== undefined && !isRewritten && spans.every(({ event }) => event === spans[0]?.event);
    const ns = spans.reduce((sum, span) => sum + span.to.ns - span.from.ns, 0);
    for (const span of spans) {
      const share = ns > 0 ? (span.to.ns - span.from.ns) / ns : 1 / spans.length;
      if (isKnown) this.addGain(counter, position, span, Number(gain) * share);
      // A reading that is taken as the counter starts is a starting value, and nothing is missed before it.
      else this.addGain(counter, position, hasWaited(span) || isRewritten ? span : { ...span, from: span.to });
    }
    const gains = this.gains.length - firstGain;
    this.readings.push({ counter, at: position.at, value: Number(value), isRead: 1, firstGain, gains });
  }

  private stateOf(counter: number): CountState {
    return cached(this.states, counter, () => ({ last: undefined, spans: [], running: undefined }));
  }

  /** The spans for which the counter has run since this was last called. */
  private takeSpans(state: CountState, to: TracePosition): Span[] {
    const { spans, running } = state;
    state.spans = [];
    if (!running) return spans;
    state.running = { event: running.event, from: to };
    spans.push({ event: running.event, from: running.from, to });
    return spans;
  }

  private addGain(counter: number, { at }: TracePosition, { event, from, to }: Span, gain?: number): void {
    const isKnown = Number(gain !== undefined);
    this.gains.push({ counter, event, since: from.at, until: to.at, at, gain: gain ?? 0, isKnown });
  }
}

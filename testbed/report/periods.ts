import { cached } from '../../base/collections';
import { hex } from '../../base/numbers';
import type { Catalog } from '../../events/catalog';
import { describeControl } from '../../events/describe-control';
import { whenShut } from '../check/describe';
import type { DecodedControl } from '../check/shadow/decoded-control';
import { type ShadowCounter, type ShadowGate, UNKNOWN_OWNER } from '../check/shadow/state';
import { Table, type Texts } from './table';

/** The accesses between which a counter was enabled for one event. */
interface CounterPeriod {
  readonly counter: number;
  readonly event: number;
  owner: number;
  readonly from: number;
  /** Infinite while the counter is still enabled. */
  to: number;
}

const isMerge = ({ unit, code }: DecodedControl): boolean => code === unit.pairing?.mergeCode;

/** Records the changes to each counter's event, owner and gates in the checker's state. The page draws them as bars. */
export class Periods {
  readonly periods = new Table('periods');
  readonly stops = new Table('stops');
  /** By counter. */
  readonly latest = new Map<number, CounterPeriod>();
  private readonly openStops = new Map<number, { readonly from: number; readonly text: number }>();
  private readonly names = new Map<DecodedControl, number>();
  private readonly causes = new Map<ShadowGate, number>();

  constructor(
    private readonly catalog: Catalog,
    private readonly texts: Texts,
  ) {}

  /** The chart sums by this name, so it has all that tells two events apart, down to the values of their filters. */
  nameOf(counter: ShadowCounter): number {
    const decoded = counter.event;
    if (!decoded) return 0;
    const name = cached(this.names, decoded, () => {
      const { unit, control, code, umask } = decoded;
      const raw = `${unit.name}/event=${hex(code)}${unit.control.fields.umask ? `,umask=${hex(umask)}` : ''}/`;
      return this.texts.of(describeControl(this.catalog, unit, control) ?? (isMerge(decoded) ? 'Merge' : raw));
    });
    if (decoded.filters.length === 0) return name;
    const values = new Map<object, bigint>();
    for (const { register, mask } of counter.filters())
      values.set(register, (values.get(register) ?? 0n) | (register.value & mask));
    if (![...values.values()].some(Boolean)) return name;
    return this.texts.of(`${this.texts.items[name] ?? ''} (filter ${[...values.values()].map(hex).join(', ')})`);
  }

  /**
   * Takes in a counter's state after access `at`.
   * @param by the owner to name if the checker names none
   * @returns the event that the counter now counts, or 0 if it stands still
   */
  update(counter: number, state: ShadowCounter, at: number, by: number): number {
    // The odd half of a merged pair is in use even while it is disabled, but has no count of its own.
    const isOddHalf = state.event !== undefined && isMerge(state.event);
    const event = isOddHalf || state.event?.isEnabled ? this.nameOf(state) : 0;
    const owner = state.owner ? this.texts.of(state.owner) : by;
    const last = this.latest.get(counter);
    if (last?.to !== Infinity || last.event !== event) {
      this.end(counter, at);
      if (event) this.latest.set(counter, { counter, event, owner, from: at, to: Infinity });
    } else if (state.owner && this.texts.items[last.owner] === UNKNOWN_OWNER) {
      // The checker learns who owns a counter that it found enabled when that owner writes the control.
      last.owner = owner;
    }
    const gate = event && !state.isRunning ? state.shutGate() : undefined;
    if (!gate) this.endStop(counter, at);
    else if (!this.openStops.has(counter))
      this.openStops.set(counter, { from: at, text: cached(this.causes, gate, () => this.texts.of(whenShut(gate))) });
    return state.isRunning && !isOddHalf ? event : 0;
  }

  endAll(at: number): void {
    for (const { counter } of [...this.latest.values()].sort((a, b) => a.from - b.from)) this.end(counter, at);
  }

  private end(counter: number, at: number): void {
    const last = this.latest.get(counter);
    if (last?.to !== Infinity) return;
    last.to = at;
    this.periods.push(last);
    this.endStop(counter, at);
  }

  private endStop(counter: number, to: number): void {
    const stop = this.openStops.get(counter);
    if (!stop) return;
    this.stops.push({ counter, from: stop.from, to, text: stop.text });
    this.openStops.delete(counter);
  }
}

import { cached } from '../../base/collections';
import { hex } from '../../base/numbers';
import type { Catalog } from '../../events/catalog';
import { describeControl } from '../../events/describe-control';
import type { DecodedControl } from '../check/shadow/decoded-control';
import type { ShadowCounter } from '../check/shadow/state';
import { Table, type Texts } from './table';

/** The accesses between which a counter was enabled for one event. */
export interface CounterPeriod {
  readonly counter: number;
  readonly event: number;
  owner: number;
  readonly from: number;
  /** Infinite while the counter is still enabled. */
  to: number;
  /** Where the counter's previous period ended. */
  readonly idleFrom: number;
}

const isMerge = ({ unit, code }: DecodedControl): boolean => code === unit.pairing?.mergeCode;

/** Records the changes to each counter's event and owner in the checker's state. The page draws them as bars. */
export class Periods {
  readonly table = new Table('periods');
  /** By counter. */
  readonly latest = new Map<number, CounterPeriod>();
  private readonly names = new Map<DecodedControl, number>();

  constructor(
    private readonly catalog: Catalog,
    private readonly texts: Texts,
  ) {}

  /** The chart sums by this name, so an event that the catalog lacks is named by all that selects it. */
  nameOf(decoded: DecodedControl): number {
    return cached(this.names, decoded, () => {
      const { unit, control, code, umask } = decoded;
      const raw = `${unit.name}/event=${hex(code)}${unit.control.fields.umask ? `,umask=${hex(umask)}` : ''}/`;
      return this.texts.of(describeControl(this.catalog, unit, control) ?? (isMerge(decoded) ? 'Merge' : raw));
    });
  }

  /** The event that a counter is in use for, or 0. The odd half of a merged pair is in use even while it is disabled. */
  eventOf({ event }: ShadowCounter): number {
    return event && (event.isEnabled || isMerge(event)) ? this.nameOf(event) : 0;
  }

  /** Notes that from access `at` on, the counter is in use for this event, or for none. */
  set(counter: number, event: number, at: number, owner: number): void {
    const last = this.latest.get(counter);
    if (last?.to === Infinity) {
      if (last.event === event) return;
      last.to = at;
      this.table.push(last);
    }
    if (event) this.latest.set(counter, { counter, event, owner, from: at, to: Infinity, idleFrom: last?.to ?? 0 });
  }

  endAll(at: number): void {
    const periods = [...this.latest.values()].sort((a, b) => a.from - b.from);
    for (const { counter } of periods) this.set(counter, 0, at, 0);
  }
}

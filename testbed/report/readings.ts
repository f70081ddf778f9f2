import { cached } from '../../base/collections';
import { bitAt } from '../../base/numbers';
import type { RegisterDef } from '../../pmu/register-def';
import type { CounterPeriod } from './periods';
import { Table } from './table';

/** A read or a write of a count register. */
export interface CountAccess {
  readonly def: RegisterDef;
  readonly counter: number;
  readonly event: number;
  readonly at: number;
  /** The counter's latest period, if it was ever enabled. */
  readonly period?: CounterPeriod;
}

const HALF = 32;

/** Works out how much each counter gained between two accesses to its count, across wraps and reloads. */
export class Readings {
  readonly table = new Table('readings');
  /** By counter: the value that its next gain is measured from. */
  private readonly last = new Map<number, { value: bigint | undefined; at: number }>();
  /** A count in PCI space is read in halves. They wait here until the next access shows how they go together. */
  private halves: { access: CountAccess; high?: bigint; low?: bigint } | undefined;

  /** @param onOverflow is called for a count that has wrapped or saturated */
  constructor(private readonly onOverflow: (access: CountAccess, how: string) => void) {}

  written(access: CountAccess, value: bigint | undefined): void {
    this.last.set(access.counter, { value, at: access.at });
    if (value !== undefined) this.push(access, access.at, value, 0n);
  }

  zeroed(counter: number, at: number): void {
    this.last.set(counter, { value: 0n, at });
  }

  /** After lost events, any count may have been written. */
  forget(at: number): void {
    for (const counter of this.last.keys()) this.last.set(counter, { value: undefined, at });
  }

  /** @param before what the checker knows of the register, which is used for a count's first reading */
  read(access: CountAccess, value: bigint, isUpperHalf: boolean, before: bigint | undefined): void {
    cached(this.last, access.counter, () => ({ value: before, at: 0 }));
    if (access.def.space !== 'pci') return this.whole(access, value);
    const { halves } = this;
    const isSame = halves?.access.counter === access.counter && halves.access.at === access.at - 1;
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

  /** Records the halves that are waiting. Call it before any access but a read of PCI space, and at the end. */
  flush(): void {
    if (!this.halves) return;
    const { access, high, low } = this.halves;
    this.halves = undefined;
    if (low === undefined) return;
    // A low half that is read alone is taken to have wrapped at most once.
    const last = this.last.get(access.counter)?.value ?? 0n;
    const value = high === undefined ? last + BigInt.asUintN(HALF, low - last) : (high << BigInt(HALF)) | low;
    this.whole(access, value & access.def.layout.declaredMask);
  }

  private whole(access: CountAccess, register: bigint): void {
    const { count, overflow } = access.def.layout.fields;
    const { value: held, at: since = access.at } = this.last.get(access.counter) ?? {};
    this.last.set(access.counter, { value: register, at: access.at });
    const countBits = ~(overflow?.mask ?? 0n);
    const [value, before] = [register & countBits, (held ?? register) & countBits];
    if (overflow?.isSet(register & ~(held ?? 0n))) this.onOverflow(access, 'is saturated');
    // A merged pair reads wider than its register is declared.
    const width = count && (before | value) <= count.mask ? count.width : 64;
    const gain = BigInt.asUintN(width, value - before);
    // If the count fell by less than half its range, someone wrote it and the trace lacks that write.
    const isRewritten = value < before && (overflow !== undefined || gain >= bitAt(width - 1));
    if (value < before && !isRewritten) this.onOverflow(access, 'has wrapped');
    this.push(access, since, value, isRewritten ? 0n : gain);
  }

  /** A count grows only while its counter is enabled, so the gain is put within that period. */
  private push({ counter, at, event, period }: CountAccess, last: number, value: bigint, gain: bigint): void {
    const enabled = gain > 0n && period && period.to > last ? period : undefined;
    const since = enabled && enabled.idleFrom <= last ? Math.max(last, enabled.from) : last;
    const until = Math.min(at, enabled?.to ?? at);
    this.table.push({ counter, since, until, at, event, value: Number(value), gain: Number(gain) });
  }
}

import { cached } from '../../base/collections';
import { bitAt } from '../../base/numbers';
import type { RegisterDef } from '../../pmu/register-def';
import type { Latest } from './holds';
import { Table } from './table';

/** A count register at one access. */
export interface Look {
  readonly def: RegisterDef;
  readonly row: number;
  readonly event: number;
  readonly at: number;
  readonly hold?: Latest;
}

const HALF = 32;

/** How much each counter gained between two looks at it, across wraps and reloads. */
export class Readings {
  readonly table = new Table('readings');
  private readonly last = new Map<number, { value: bigint | undefined; at: number }>();
  /** The halves of a count in PCI space that the last accesses read, until it is clear how they go together. */
  private halves: { look: Look; high?: bigint; low?: bigint } | undefined;

  /** @param overflowed hears of a count that has wrapped, or is stuck at its top */
  constructor(private readonly overflowed: (look: Look, how: string) => void) {}

  written(look: Look, value: bigint | undefined): void {
    this.last.set(look.row, { value, at: look.at });
    if (value !== undefined) this.push(look, look.at, value, 0n);
  }

  /** For counts that a reset has zeroed, or that lost events have made unknown. */
  reset(at: number, value: bigint | undefined, isAmong: (row: number) => boolean = () => true): void {
    for (const row of this.last.keys()) if (isAmong(row)) this.last.set(row, { value, at });
  }

  /** @param before what the register held, for a count that has not been looked at yet */
  read(look: Look, value: bigint, shift: number, before: bigint | undefined): void {
    cached(this.last, look.row, () => ({ value: before, at: 0 }));
    if (look.def.space !== 'pci') return this.whole(look, value);
    const { halves } = this;
    const isSame = halves?.look.row === look.row && halves.look.at === look.at - 1;
    if (isSame && shift === HALF && halves.low !== undefined) {
      // In high, low, high, a large low half goes with the first high one.
      const high = halves.high !== undefined && halves.low >= bitAt(HALF - 1) ? halves.high : value;
      this.halves = undefined;
      return this.whole(look, (high << BigInt(HALF)) | halves.low);
    }
    if (isSame && shift === 0 && halves.low === undefined) this.halves = { look, high: halves.high, low: value };
    else {
      this.settle();
      this.halves = shift === HALF ? { look, high: value } : { look, low: value };
    }
  }

  /** Call it before any other access, and at the end. */
  settle(): void {
    const { look, high, low } = this.halves ?? {};
    this.halves = undefined;
    if (!look || low === undefined) return;
    // A low half by itself is taken to have wrapped once at most.
    const last = this.last.get(look.row)?.value ?? 0n;
    const value = high === undefined ? last + BigInt.asUintN(HALF, low - last) : (high << BigInt(HALF)) | low;
    this.whole(look, value & look.def.layout.declaredMask);
  }

  private whole(look: Look, register: bigint): void {
    const { count, overflow } = look.def.layout.fields;
    const { value: held, at: since = look.at } = this.last.get(look.row) ?? {};
    this.last.set(look.row, { value: register, at: look.at });
    const [value, before] = [register, held ?? register].map((each) => each & ~(overflow?.mask ?? 0n)) as [
      bigint,
      bigint,
    ];
    if (overflow?.isSet(register & ~(held ?? 0n))) this.overflowed(look, 'is saturated');
    // A merged pair reads wider than its register is declared.
    const width = count && (before | value) <= count.mask ? count.width : 64;
    const gain = BigInt.asUintN(width, value - before);
    // A fall by less than half the range is someone's write that the trace lacks, not a wrap.
    const isRewritten = value < before && (overflow !== undefined || gain >= bitAt(width - 1));
    if (value < before && !isRewritten) this.overflowed(look, 'has wrapped');
    this.push(look, since, value, isRewritten ? 0n : gain);
  }

  /** A count grows only while it is held. */
  private push({ row, at, event, hold }: Look, last: number, value: bigint, gain: bigint): void {
    const held = gain > 0n && hold && hold.to > last ? hold : undefined;
    const since = held && held.idleFrom <= last ? Math.max(last, held.from) : last;
    this.table.push({
      row,
      since,
      until: Math.min(at, held?.to ?? at),
      at,
      event,
      value: Number(value),
      gain: Number(gain),
    });
  }
}

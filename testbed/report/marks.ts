import { cached } from '../../base/collections';
import type { RegisterDef } from '../../pmu/register-def';
import { bitsThat } from '../../pmu/roles';
import { type MarkKind, markKinds } from './report-data';
import { Table, type Texts } from './table';

/** A handler sees one overflow twice, in the status and in the count, within about this many accesses. */
const SAME_OVERFLOW = 32;

/** The access that changed a register, or that showed it to have changed. It may be an access to another register. */
interface MarkCause {
  readonly name: string;
  readonly isWrite: boolean;
  readonly box: number;
  readonly at: number;
}

/** Finds the interrupts, overflows, freezes and unfreezes. */
export class Marks {
  readonly table = new Table('marks');
  private readonly masks = new Map<RegisterDef, { readonly enables: bigint; readonly overflows: bigint }>();
  /** By box. */
  private readonly lastOverflows = new Map<number, { readonly at: number; readonly isStatus: boolean }>();

  constructor(private readonly texts: Texts) {}

  add(kind: MarkKind, box: number, at: number, text: string): void {
    this.table.push({ at, kind: markKinds.indexOf(kind), box, text: this.texts.of(text) });
  }

  interrupt(box: number, at: number): void {
    this.lastOverflows.delete(box);
    this.add('pmi', box, at, 'interrupt');
  }

  overflow(box: number, at: number, text: string, isStatus = false): void {
    const last = this.lastOverflows.get(box);
    if (last && last.isStatus !== isStatus && at - last.at <= SAME_OVERFLOW) return;
    this.lastOverflows.set(box, { at, isStatus });
    this.add('overflow', box, at, text);
  }

  /** A value is absent where the trace does not give it. */
  noteChange({ name, isWrite, box, at }: MarkCause, def: RegisterDef, before?: bigint, after?: bigint): void {
    if (after === before || after === undefined) return;
    const { enables, overflows } = cached(this.masks, def, () => ({
      enables: bitsThat(def, ['enable']),
      overflows: bitsThat(def, ['flag-overflow']),
    }));
    const mark = (kind: MarkKind, onWrite: string, onRead: string): void =>
      this.add(kind, box, at, `${name} ${isWrite ? onWrite : `shows that ${onRead}`}`);
    if (!isWrite && after & ~(before ?? 0n) & overflows) this.overflow(box, at, `${name} shows an overflow`, true);
    const { freezeMask } = def.layout;
    const isStopped = (value: bigint): boolean => (value & freezeMask) !== 0n || (enables !== 0n && !(value & enables));
    if (!isStopped(after)) {
      if (before === undefined || !isStopped(before)) return;
      mark('unfreeze', before & freezeMask ? 'lets the counters run' : 'switches the counters on', 'the counters run');
    } else if (before === undefined || !isStopped(before)) {
      if (after & freezeMask) mark('freeze', 'freezes the counters', 'the counters were frozen');
      else if (isWrite || before) mark('freeze', 'switches the counters off', 'the counters were switched off');
    }
  }
}

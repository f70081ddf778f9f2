import { cached } from '../../base/collections';
import { type Field, fieldsOf } from '../../pmu/layout';
import type { RegisterDef } from '../../pmu/register-def';
import type { Copy } from './places';
import { type MarkKind, markKinds } from './report-data';
import { Table, type Texts } from './table';

/** What a register has to do with overflows and freezes, by the keys of its fields. */
interface Role {
  /** Status bits that an overflow sets. */
  readonly overflows: bigint;
  /** A status bit that says that hardware has frozen the counters. */
  readonly frozen?: Field;
  /** Bits that stop the counters, and start them again. */
  readonly freeze?: Field;
  readonly unfreeze?: Field;
  /** Whether a 1 written here clears that bit of the box's status. */
  readonly clearsStatus: boolean;
  /** The bits of a global control, with all of which clear nothing counts. */
  readonly gates: bigint;
}

const COUNTER_BITS = ['general', 'fixed', 'overflow'];

function roleOf({ layout, counter, name }: RegisterDef): Role {
  const { fields } = layout;
  const bits = (fits: (key: string, field: Field) => boolean): bigint =>
    counter ? 0n : fieldsOf(layout).reduce((all, [key, field]) => (fits(key, field) ? all | field.mask : all), 0n);
  const isStatus = !fields.interruptsInUse;
  return {
    overflows: bits(
      (key, { access }) =>
        access === 'write-1-to-clear' || (isStatus && access === 'read-only' && COUNTER_BITS.includes(key)),
    ),
    frozen: fields.frozen,
    // A debug control's bit only asks for a freeze at the next interrupt.
    freeze: fields.freezeLbr ? undefined : fields.freeze,
    unfreeze: fields.unfreeze,
    clearsStatus:
      bits((key, { access }) => access === 'write-only' && COUNTER_BITS.includes(key)) !== 0n &&
      !/(_SET|Set)$/.test(name),
    gates: bits((key, { access }) => access === 'read-write' && ['general', 'fixed', 'enable'].includes(key)),
  };
}

/** A handler sees one overflow twice, in the status and in the count, within about this many accesses. */
const SAME_OVERFLOW = 32;

export interface Change {
  readonly isWrite: boolean;
  readonly value: bigint;
  readonly before: bigint | undefined;
  readonly copy: Copy;
}

export class Marks {
  readonly table = new Table('marks');
  private readonly roles = new Map<RegisterDef, Role>();
  /** By lane: a core's status, which is cleared through another register. */
  private readonly statuses = new Map<number, Copy>();
  private readonly lastOverflows = new Map<number, { readonly at: number; readonly isStatus: boolean }>();

  constructor(private readonly texts: Texts) {}

  add(kind: MarkKind, lane: number, at: number, text: string): void {
    this.table.push({ at, kind: markKinds.indexOf(kind), lane, text: this.texts.of(text) });
  }

  interrupt(lane: number, at: number): void {
    this.lastOverflows.delete(lane);
    this.add('pmi', lane, at, 'interrupt');
  }

  overflow(lane: number, at: number, text: string, isStatus = false): void {
    const last = this.lastOverflows.get(lane);
    if (last && last.isStatus !== isStatus && at - last.at <= SAME_OVERFLOW) return;
    this.lastOverflows.set(lane, { at, isStatus });
    this.add('overflow', lane, at, text);
  }

  see(register: RegisterDef, lane: number, at: number, { isWrite, value, before, copy }: Change): void {
    const { overflows, frozen, freeze, unfreeze, clearsStatus, gates } = cached(this.roles, register, () =>
      roleOf(register),
    );
    const risen = value & ~(before ?? 0n);
    const mark = (kind: MarkKind, what: string): void => this.add(kind, lane, at, `${register.name} ${what}`);
    if (!isWrite) {
      if (overflows && !register.layout.clearedByOneMask) this.statuses.set(lane, copy);
      if (risen & overflows) this.overflow(lane, at, `${register.name} shows an overflow`, true);
      if (frozen?.isSet(risen)) mark('freeze', 'shows that hardware froze the counters');
      else if (gates & (before ?? 0n) && !(gates & value)) mark('freeze', 'shows that the counters were switched off');
      return;
    }
    const status = clearsStatus ? this.statuses.get(lane) : undefined;
    if (status?.value !== undefined) {
      if (frozen?.isSet(status.value & value)) mark('unfreeze', 'lets the counters run');
      status.value &= ~value;
    }
    const wasFrozen = freeze?.isSet(before ?? 0n) ?? false;
    if (freeze?.isSet(value) && !wasFrozen) mark('freeze', 'freezes the counters');
    else if (unfreeze?.isSet(value) || (wasFrozen && !freeze?.isSet(value))) mark('unfreeze', 'lets the counters run');
    else if (gates && !(gates & value) && (before ?? gates) & gates) mark('freeze', 'switches the counters off');
    else if (gates & value && before !== undefined && !(gates & before)) mark('unfreeze', 'switches the counters on');
  }
}

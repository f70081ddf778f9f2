import { setBitPositions } from '../../../base/numbers';
import type { Filter } from '../../../pmu/filter';
import { type ControlBits, type Gate, isHidden } from '../../../pmu/roles';
import type { Cpu } from '../../../pmu/topology';
import type { UnitType } from '../../../pmu/unit';
import type { Access, Register } from './register';
import type { Selection } from './selection';
import type { Timeline } from './timeline';

/** The owner of a counter that is found enabled. */
export const STRANGER = 'another owner';

export interface ShadowBits {
  readonly register: Register;
  readonly mask: bigint;
}

export type ShadowGate = Gate & ShadowBits;

/** The state of the machine while a gate is shut, as a clause. */
export function whenShut(gate: Gate): string {
  const { def, field, mask, open } = gate;
  if (open !== 0n) return `bit ${setBitPositions(mask).join(', ')} of ${def.name} is clear`;
  if (isHidden(gate) && def.governs) return `the socket is frozen (${def.name})`;
  return `${field.name} is set in ${def.name}`;
}

export interface ShadowBox {
  readonly unit: UnitType;
  /** `CPU 3`, or the box's name. */
  readonly name: string;
  readonly cpu: Cpu;
  /** Fused off, or with nothing attached. */
  readonly isAbsent: boolean;
  /** The programmable counters by their numbers, then the others. */
  readonly counters: Counter[];
  readonly filters: Readonly<Record<string, Register>>;
  /** The software's first write to it. */
  firstWrite?: Access;
}

/** A time for which the software has a counter enabled with one control value. */
export interface Stint {
  readonly counter: Counter;
  /** The write that began it. */
  readonly start: Access;
  readonly event: Selection;
  /** What the control held before. */
  readonly previous: Selection | undefined;
  /** The counter's `ranWaits` when it began. */
  readonly ranWaitsBefore: number;
  /** Whether all of the counter's gates were ever open. */
  hasRun: boolean;
  wasRead: boolean;
  isJudged: boolean;
  /** Someone else has changed its box since, so what is wrong there may not be the software's doing. */
  isDisturbed: boolean;
}

interface Parts {
  readonly kind: 'general' | 'fixed' | 'free-running';
  readonly index: number;
  readonly count: Register;
  readonly control?: ControlBits & ShadowBits;
  readonly gates: readonly ShadowGate[];
  readonly freezeOnPmi?: ShadowBits;
  readonly flags: readonly ShadowBits[];
}

/** What the checker knows of one counter. */
export class Counter implements Parts {
  readonly kind: Parts['kind'];
  readonly index: number;
  readonly count: Register;
  readonly control: Parts['control'];
  readonly gates: Parts['gates'];
  readonly flags: Parts['flags'];
  readonly freezeOnPmi: Parts['freezeOnPmi'];
  /** What its control selects, if that is known. */
  event: Selection | undefined;
  /** Who has it enabled, if not the software on trial. */
  owner: string | undefined;
  stint: Stint | undefined;
  /** The present stint, or else the one before. */
  lastStint: Stint | undefined;
  /** The software's last write to the count, be it through a reset bit, and what that left there. */
  load: { readonly access: Access; readonly value: bigint; readonly ranWaits: number } | undefined;
  isRunning = false;
  private since = { waits: 0, ns: 0n };
  private before = { waits: 0, ns: 0n, lastWait: 0 };

  constructor(
    readonly box: ShadowBox,
    parts: Parts,
    private readonly time: Timeline,
  ) {
    ({ kind: this.kind, index: this.index, count: this.count, control: this.control } = parts);
    ({ gates: this.gates, flags: this.flags, freezeOnPmi: this.freezeOnPmi } = parts);
  }

  get name(): string {
    if (this.kind === 'free-running') return `${this.count.def.name} of ${this.box.name}`;
    return `${this.kind === 'fixed' ? 'fixed ' : ''}counter ${this.index} of ${this.box.name}`;
  }

  /** The waits through which it has run. */
  get ranWaits(): number {
    return this.before.waits + (this.isRunning ? this.time.waits - this.since.waits : 0);
  }

  get ranNs(): bigint {
    return this.before.ns + (this.isRunning ? this.time.nowNs - this.since.ns : 0n);
  }

  /** The number of the last wait through which it ran. */
  get lastRanWait(): number {
    return this.isRunning && this.time.waits > this.since.waits ? this.time.waits : this.before.lastWait;
  }

  /** A gate that is known to be shut. */
  shutGate(): ShadowGate | undefined {
    return this.gates.find(({ register, mask, open }) => (register.bits(mask) ?? open) !== open);
  }

  /** The filter registers that its event depends on. */
  filters(event = this.event): (ShadowBits & { readonly filter: Filter })[] {
    return (event?.filters ?? []).flatMap((filter) => {
      const register = this.box.filters[filter.register];
      return register ? [{ register, mask: filter.mask, filter }] : [];
    });
  }

  /** The bits of a register that decide what it counts, as it is programmed now. */
  bitsIn(register: Register): bigint {
    let bits = register === this.control?.register ? this.control.mask : 0n;
    for (const gate of this.gates) if (gate.register === register) bits |= gate.mask;
    for (const filter of this.event?.filters ?? [])
      if (this.box.filters[filter.register] === register) bits |= filter.mask;
    return bits;
  }

  /** Whether a status register is known to show its overflow. */
  isFlagged(): boolean {
    return this.flags.some(({ register, mask }) => (register.value & mask) !== 0n);
  }

  /** Call it whenever the control or a gate has changed. */
  refresh(): void {
    const isRunning = !this.control || (this.event?.isEnabled === true && !this.shutGate());
    if (isRunning && this.stint) this.stint.hasRun = true;
    if (isRunning === this.isRunning) return;
    this.before = { waits: this.ranWaits, ns: this.ranNs, lastWait: this.lastRanWait };
    this.since = { waits: this.time.waits, ns: this.time.nowNs };
    this.isRunning = isRunning;
  }
}

/** Whether a stint has counted through a wait, or been read: it is past being set up. */
export const hasMeasured = ({ counter, ranWaitsBefore, hasRun, wasRead }: Stint): boolean =>
  counter.ranWaits > ranWaitsBefore || (hasRun && wasRead);

/** Whether a write that changes a counter's control does so through a reset bit. */
export const isReset = ({ control }: Counter, { register }: Access): boolean => register !== control?.register;

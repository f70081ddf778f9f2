// What the checker knows of registers, counters and boxes. These types refer to one another, so they share a file.

import type { Transfer } from '../../../pmu/bus/traffic';
import type { RegisterDef } from '../../../pmu/register-def';
import type { ControlBits, Gate } from '../../../pmu/roles';
import type { Cpu } from '../../../pmu/topology';
import type { Filter, UnitType } from '../../../pmu/unit';
import type { DecodedControl } from './decoded-control';
import { KnownBits } from './known-bits';
import type { WaitDetector } from './wait-detector';

/** A read or a write, with its position in the run. */
export interface TraceStep {
  readonly transfer: Transfer;
  readonly line: number;
  /** Its number among all the transfers. */
  readonly serial: number;
  /** How many waits came before it. */
  readonly wait: number;
}

/** A step that reaches a declared register. */
export interface RegisterAccess extends TraceStep {
  readonly register: ShadowRegister;
  /** The declaration of the address that was used. It differs from `register.def` for an alias. */
  readonly def: RegisterDef;
  readonly cpu: Cpu;
  /** The bits that the access covers. In PCI space, that is half of a wide register. */
  readonly mask: bigint;
  /** The value, shifted to its place in the register. If a log omits the value of a read, this and `mask` are 0. */
  readonly value: bigint;
}

/** What the checker knows of one copy of a register. */
export class ShadowRegister extends KnownBits {
  /** Whether the software read the register before first writing it, and so could restore it. */
  wasSaved = false;
  /** The software's last read, and its last write that did not fail. */
  lastRead: RegisterAccess | undefined;
  lastWrite: RegisterAccess | undefined;
  /** The last write to the upper half, in PCI space. */
  upperWrite: RegisterAccess | undefined;
  /** The software's last attempt to write it, if that failed. */
  refusedWrite: RegisterAccess | undefined;
  /** Whether the last access was a failed read, which makes a read-modify-write impossible. */
  isUnreadable = false;
  /** The last write by another owner. */
  foreignWrite: RegisterAccess | undefined;
  box: ShadowBox | undefined;
  /** The counter whose count this is. */
  counter: ShadowCounter | undefined;
  /** The counters that this register controls, gates, filters or holds overflow bits for. */
  readonly governed: ShadowCounter[] = [];
  /** The status register whose bits a 1 written here clears. */
  clears: ShadowRegister | undefined;

  /** @param cpu any CPU that reaches it */
  constructor(
    readonly def: RegisterDef,
    readonly cpu: Cpu,
  ) {
    super();
  }

  /** Whether the software tried to change it, and was refused. */
  get isRefused(): boolean {
    return this.refusedWrite !== undefined || this.isUnreadable;
  }
}

/** The name for whoever enabled a counter before the traffic began. */
export const UNKNOWN_OWNER = 'another owner';

export interface ShadowBits {
  readonly register: ShadowRegister;
  readonly mask: bigint;
}

export type ShadowGate = Gate & ShadowBits;

export interface ShadowBox {
  readonly unit: UnitType;
  /** `CPU 3`, or the box's name. */
  readonly name: string;
  readonly cpu: Cpu;
  /** Its number in an event string. */
  readonly index: number;
  /** Fused off, or with nothing attached. */
  readonly isAbsent: boolean;
  /** The general counters in order, then the fixed and the free-running ones. */
  readonly counters: ShadowCounter[];
  readonly filters: Readonly<Record<string, ShadowRegister>>;
  /** The software's first write to it. */
  firstWrite?: RegisterAccess;
}

/** A span of time in which the software has a counter enabled with one control value. */
export interface EnabledPeriod {
  readonly counter: ShadowCounter;
  /** The write that enabled the counter. */
  readonly start: RegisterAccess;
  readonly event: DecodedControl;
  /** What the control held before. */
  readonly previous: DecodedControl | undefined;
  /** The counter's `ranWaits` when it was enabled. */
  readonly ranWaitsBefore: number;
  /** Whether all of the counter's gates were ever open. */
  hasRun: boolean;
  /** The gates that have been shut ever since. */
  neverOpened: readonly ShadowGate[];
  wasRead: boolean;
  isChecked: boolean;
  /** Whether someone else has changed the box since. A wrong state may then not be the software's mistake. */
  isChangedByOthers: boolean;
}

export const isShut = ({ register, mask, open }: ShadowGate): boolean => (register.bits(mask) ?? open) !== open;

interface CounterRegisters {
  readonly kind: 'general' | 'fixed' | 'free-running';
  readonly index: number;
  readonly count: ShadowRegister;
  readonly control?: ControlBits & ShadowBits;
  readonly gates: readonly ShadowGate[];
  readonly freezeOnPmi?: ShadowBits;
  readonly flags: readonly ShadowBits[];
}

/** What the checker knows of one counter. */
export class ShadowCounter implements CounterRegisters {
  readonly kind: CounterRegisters['kind'];
  readonly index: number;
  readonly count: ShadowRegister;
  readonly control: CounterRegisters['control'];
  readonly gates: CounterRegisters['gates'];
  readonly flags: CounterRegisters['flags'];
  readonly freezeOnPmi: CounterRegisters['freezeOnPmi'];
  /** What its control selects, if that is known. */
  event: DecodedControl | undefined;
  /** Who has the counter enabled, if that is not the software being checked. */
  owner: string | undefined;
  /** Set while the software has the counter enabled. */
  enabled: EnabledPeriod | undefined;
  /** The present period, or else the most recent one. */
  lastEnabled: EnabledPeriod | undefined;
  /** The software's last write or reset of the count, and the value that it left. */
  load: { readonly access: RegisterAccess; readonly value: bigint; readonly ranWaits: number } | undefined;
  isRunning = false;
  private since = { waits: 0, ns: 0n };
  private before = { waits: 0, ns: 0n, lastWait: 0 };

  constructor(
    readonly box: ShadowBox,
    parts: CounterRegisters,
    private readonly time: WaitDetector,
  ) {
    ({ kind: this.kind, index: this.index, count: this.count, control: this.control } = parts);
    ({ gates: this.gates, flags: this.flags, freezeOnPmi: this.freezeOnPmi } = parts);
  }

  get name(): string {
    if (this.kind === 'free-running') return `${this.count.def.name} of ${this.box.name}`;
    return `${this.kind === 'fixed' ? 'fixed ' : ''}counter ${this.index} of ${this.box.name}`;
  }

  /** How many of the software's waits the counter has run through. */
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
    return this.gates.find(isShut);
  }

  /** The filter registers that its event depends on. */
  filters(event = this.event): (ShadowBits & { readonly filter: Filter })[] {
    if (!event?.filters.length) return [];
    return event.filters.flatMap((filter) => {
      const register = this.box.filters[filter.register];
      return register ? [{ register, mask: filter.mask, filter }] : [];
    });
  }

  /** The bits of a register that decide what it counts, as it is programmed now. */
  bitsIn(register: ShadowRegister): bigint {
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

  /** Updates `isRunning`. Call it whenever the control or a gate has changed. */
  refresh(): void {
    const isRunning = !this.control || (this.event?.isEnabled === true && !this.shutGate());
    const { enabled } = this;
    if (enabled && isRunning) enabled.hasRun = true;
    if (enabled?.neverOpened.length) enabled.neverOpened = enabled.neverOpened.filter(isShut);
    if (isRunning === this.isRunning) return;
    this.before = { waits: this.ranWaits, ns: this.ranNs, lastWait: this.lastRanWait };
    this.since = { waits: this.time.waits, ns: this.time.nowNs };
    this.isRunning = isRunning;
  }
}

/** Whether the set-up is over, because the counter has run through a wait, or has run and been read. */
export const hasMeasured = ({ counter, ranWaitsBefore, hasRun, wasRead }: EnabledPeriod): boolean =>
  counter.ranWaits > ranWaitsBefore || (hasRun && wasRead);

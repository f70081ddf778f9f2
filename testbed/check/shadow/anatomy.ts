import type { GlobalFields } from '../../../pmu/intel/uncore';
import type { Part } from '../../../pmu/part';
import type { RegisterDef } from '../../../pmu/register-def';

export type BoxPlace = NonNullable<RegisterDef['box']>;

export interface Bits {
  readonly def: RegisterDef;
  readonly mask: bigint;
}

/** A switch above a counter's own enable bit. */
export interface GateBits extends Bits {
  /** What its bits hold while the counter may count. */
  readonly open: bigint;
  /** The state of the machine while it is shut, as a clause. */
  readonly whenShut: string;
}

/** The registers around one counter, apart from its count. */
export interface CounterAnatomy {
  readonly gates: readonly GateBits[];
  /** The status bits that its overflow sets. */
  readonly flags: readonly Bits[];
  /** For a counter that has only some bits of a control: those, and the event select that would count the same. */
  readonly sharedControl?: Bits & { asEventSelect(control: bigint): bigint };
}

/** How a part's registers govern one another, which their layouts do not say. */
export interface Anatomy {
  counter(box: BoxPlace, index: number, isFixed: boolean): CounterAnatomy;
  /** By the names that the unit's filters use. */
  filters(box: BoxPlace): Readonly<Record<string, RegisterDef>>;
  unitControl(box: BoxPlace): RegisterDef | undefined;
  /** The core's status, and the registers through which it is written. */
  readonly status: { readonly def: RegisterDef; readonly clear: RegisterDef; readonly set: RegisterDef | undefined };
  /** The counts that keep 32 bits of a write, and extend their sign. */
  readonly signExtending: readonly RegisterDef[];
  readonly masksOnDelivery: boolean;
  /** The bit that has an overflow freeze the core's counters. */
  readonly freezeOnInterrupt: Bits | undefined;
  readonly uncoreGlobal?: { readonly def: RegisterDef; readonly fields: GlobalFields };
  readonly pebs?: { readonly enable: RegisterDef; readonly area: RegisterDef };
}

export interface VendorAnatomy {
  /** @param coreCounters the general counters of a thread */
  of(part: Part, coreCounters: number): Anatomy;
  /** The registers that serve the counters and nothing else, on the largest machine of a part. */
  pmuDefs(part: Part): RegisterDef[];
  /** Whether the real part may have counters at this MSR, which the model leaves out. */
  isUnmodelled(part: Part, address: number): boolean;
}

import type { Field } from '../../pmu/layout';
import type { Vendor } from '../../pmu/part';
import type { CounterDefs, RegisterDef } from '../../pmu/register-def';
import type { MachineSpec } from '../../machines/machine-spec';
import { amdCoreMap } from './amd/core-map';
import { intelCoreMap } from './intel/core-map';

/** A counter as its owner programs it: some bits of a control, and one of the global registers. */
export interface Seat {
  readonly control: RegisterDef;
  readonly mask: bigint;
  readonly value: bigint;
  /** The bits of `value` that make it count. */
  readonly enable: bigint;
  /** An address that takes every bit of a count. */
  readonly count: RegisterDef;
  readonly globalBit: bigint;
}

/** The registers that faults meddle with, whoever made the part. */
export interface CoreMap {
  readonly general: readonly CounterDefs[];
  readonly globalControl: RegisterDef;
  readonly globalStatus: RegisterDef;
  readonly statusReset: RegisterDef;
  /** The bits of the global registers that belong to counters. */
  readonly counterBits: bigint;
  /** Status bits that are no overflow, and that a part has been seen to set. */
  readonly strayBits: bigint;
  readonly frozen: Field | undefined;
  /** Filters, of the core and the uncore. */
  readonly filters: ReadonlySet<RegisterDef>;
  /** The counters that a write to a register that is no general control switches on, as global bits. */
  fixedEnabledBy(register: RegisterDef, value: bigint): bigint;
  /** The fixed counters' control, with those of `globalBits` counting in other rings than they do. */
  withOtherRings(control: bigint, globalBits: bigint): bigint;
  /** The fixed counter that counts cycles, if there is one. */
  fixedCycles(interrupt: boolean): Seat | undefined;
  /** The socket's switch for all its uncore counters, with what a write of `off` makes of its old value. */
  readonly uncoreSwitch?: { readonly def: RegisterDef; off(old: bigint): bigint };
}

const maps: Record<Vendor, (spec: MachineSpec) => CoreMap> = { amd: amdCoreMap, intel: intelCoreMap };

export const coreMapOf = (spec: MachineSpec): CoreMap => maps[spec.part.vendor](spec);

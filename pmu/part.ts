import type { RegisterDef } from './register-def';
import type { UnitCount, UnitType } from './unit';

export type Vendor = 'amd' | 'intel';

/** A processor design. How many of each unit a given machine has is for CPUID and PCI to say. */
export interface Part {
  readonly name: string;
  readonly title: string;
  readonly vendor: Vendor;
  readonly vendorId: string;
  readonly family: number;
  /** Inclusive ranges of CPUID models. */
  readonly models: readonly (readonly [first: number, last: number])[];
  /** Later steppings are another part. */
  readonly lastStepping?: number;
  readonly core: UnitType;
  readonly units: readonly UnitType[];
  /** Slots a cycle in the top-down method, where the part has the events for it. */
  readonly slotsPerCycle?: number;
  /** Whether those slots are a core's, to be divided among its running threads, or each thread's own. */
  readonly sharesSlots?: boolean;
  /** Every register that a machine with these units has. */
  registers(counts: readonly UnitCount[]): RegisterDef[];
}

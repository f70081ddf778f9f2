import type { Site } from './site';
import type { UnitCount, UnitType } from './unit';

export type Vendor = 'amd';

/** A processor design. How many of each unit a given machine has is for CPUID and PCI to say. */
export interface Part {
  readonly name: string;
  readonly title: string;
  readonly vendor: Vendor;
  readonly vendorId: string;
  readonly family: number;
  /** Inclusive ranges of CPUID models. */
  readonly models: readonly (readonly [first: number, last: number])[];
  readonly core: UnitType;
  readonly units: readonly UnitType[];
  /** Slots a cycle in the top-down method, where the part has the events for it. */
  readonly slotsPerCycle?: number;
  /** Every register that a machine with these units has. */
  registers(counts: readonly UnitCount[]): Site[];
}

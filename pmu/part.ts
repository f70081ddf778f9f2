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
  /** Whether delivering a counter interrupt masks the APIC's entry for it. */
  readonly masksPmiOnDelivery: boolean;
  /** Inclusive ranges of MSRs at which the real part may have counters that the model leaves out. */
  readonly unmodelledMsrs: readonly (readonly [first: number, last: number])[];
  /** Every register that a machine with these units has. A unit that is not listed is as large as it can be. */
  registers(counts: readonly UnitCount[]): RegisterDef[];
}

export const isUnmodelled = ({ unmodelledMsrs }: Part, address: number): boolean =>
  unmodelledMsrs.some(([first, last]) => address >= first && address <= last);

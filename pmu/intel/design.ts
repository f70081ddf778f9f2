import type { PlatformRegisters } from '../platform-registers';
import type { Part } from '../part';
import type { PciSlot } from '../pci';
import type { Scope } from '../topology';
import type { UnitType } from '../unit';
import type { Chip } from './chips';
import type { Uncore } from './uncore';

/** The offcore-response registers of a part: the first, and the second where there is one. */
export interface Offcore {
  readonly scope: Scope;
  readonly registers: readonly {
    readonly code: number;
    readonly umask: number;
    readonly valid: bigint;
    readonly onlyHere?: bigint;
  }[];
}

/** What sets one Intel core PMU apart from the others. */
export interface CoreDesign {
  /** The version of architectural monitoring. Knights Corner has none, and registers of its own. */
  readonly version: 0 | 2 | 3 | 4;
  /** Threads in a core, with SMT on. */
  readonly threads: number;
  readonly counters: number;
  /** Where switching SMT off in firmware gives a thread its sibling's counters. */
  readonly countersWithoutSmt?: number;
  readonly width: 40 | 48;
  readonly fullWidthWrites?: boolean;
  readonly tsx?: boolean;
  readonly processorTrace?: boolean;
  readonly sgx?: boolean;
  /** EBX of CPUID leaf 0xA: the architectural events that do not work. */
  readonly missingEvents?: number;
  /** Further bits of that leaf's EDX. */
  readonly perfmonFlags?: number;
  /** PERF_CAPABILITIES, apart from the bit for full-width writes. */
  readonly capabilities?: bigint;
  /** The bits of PEBS_ENABLE that exist. */
  readonly pebsEnable?: bigint;
  readonly offcore?: Offcore;
  /** The event that MSR 0x3F6 filters. */
  readonly loadLatency?: { readonly code: number; readonly umask: number };
  /** Whether MSR 0x3F7 exists. */
  readonly frontend?: boolean;
}

/**
 * Where the uncore is not modelled, the one PCI function by which tools find it, and without which some do not start.
 * It is a client's host bridge, by its device ID, or a function of each server socket, whose registers read as 0.
 */
export type MarkerDevice = { readonly hostBridge: number } | PciSlot;

export interface IntelPart extends Part {
  readonly design: CoreDesign;
  readonly chip: Chip;
  readonly platformRegisters: PlatformRegisters;
  /** The name under which its core events are listed. */
  readonly events: string;
  readonly msr: UnitType;
  readonly uncore?: Uncore;
  readonly markerDevice?: MarkerDevice;
}

export function asIntel(part: Part): IntelPart {
  if (!('design' in part)) throw new Error(`${part.name} is not an Intel part`);
  return part as IntelPart;
}

/** From Sandy Bridge on, a response matches nothing unless it says "any", or has both a supplier and a snoop result. */
export const responseBits = { any: 1n << 16n, suppliers: 0x7ffe_0000n, snoops: 0x3f_8000_0000n };

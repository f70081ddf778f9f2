import { countLayout, field, layout } from './layout';
import type { RegisterDef } from './register-def';
import type { Scope } from './topology';

/** A cache line to or from memory, for a core or for a device. */
export type LineKind = 'read' | 'write' | 'ioRead' | 'ioWrite';

/** What a platform counter counts: energy, cache lines, a thread's cycles, or reference cycles spent asleep. */
export type CountedQuantity =
  | { readonly counts: 'package-energy' | 'core-energy' | 'memory-energy'; readonly unitsPerJoule: number }
  | { readonly counts: 'lines'; readonly kinds: readonly LineKind[] }
  | { readonly counts: 'cycles' | 'sleep' | 'nothing' };

/** A read-only count that always runs. */
export type PlatformCounter = { readonly def: RegisterDef } & CountedQuantity;

/** The registers outside the PMU that tools read: clocks, power, temperature, C-states and microcode. */
export interface PlatformRegisters {
  readonly counters: readonly PlatformCounter[];
  /** Registers whose values have no effect on the simulated machine. */
  readonly settings: readonly RegisterDef[];
  /** The power of a core while any of its threads runs, and the constant power of the rest of a socket. */
  readonly watts: { readonly core: number; readonly socket: number };
}

export const platformRegisterDefs = ({ counters, settings }: PlatformRegisters): RegisterDef[] => [
  ...settings,
  ...counters.map(({ def }) => def),
];

export type EnergyCounter = Extract<PlatformCounter, { readonly unitsPerJoule: number }>;

export const energyCounters = ({ counters }: PlatformRegisters): EnergyCounter[] =>
  counters.filter((counter) => 'unitsPerJoule' in counter);

/** The events of perf's `power` PMU (Linux, `events/rapl.c`), which count in this part of a joule. */
export const ENERGY_UNITS_PER_JOULE = 2 ** 32;
export const ENERGY_EVENTS = {
  'core-energy': { name: 'energy-cores', config: 1n },
  'package-energy': { name: 'energy-pkg', config: 2n },
  'memory-energy': { name: 'energy-ram', config: 3n },
} as const;

/** The domain of an event of perf's `power` PMU, such as `power/energy-pkg/`. Undefined for any other event. */
export function energyDomainOf(event: string): keyof typeof ENERGY_EVENTS | undefined {
  const domains = Object.keys(ENERGY_EVENTS) as (keyof typeof ENERGY_EVENTS)[];
  return domains.find((domain) => event.trim().toLowerCase() === `power/${ENERGY_EVENTS[domain].name}/`);
}

export const joulesOf = (energy: bigint): number => Number(energy) / ENERGY_UNITS_PER_JOULE;

export const readOnlyCount = (name: string, address: number, scope: Scope, width: number): RegisterDef => ({
  name,
  address,
  scope,
  layout: countLayout(width, { writesFault: true }),
});

/** A modelling choice, used on every part. */
export const MICROCODE_REVISION = 1;

/** Both vendors' RAPL counts have this many bits. */
export const ENERGY_BITS = 32;

/** Each field is the exponent n of a unit of 2^-n watts, joules or seconds. */
const raplUnitFields = {
  power: field('PowerUnits', '3:0', 'read-only'),
  energy: field('EnergyUnits', '12:8', 'read-only'),
  time: field('TimeUnits', '19:16', 'read-only'),
};

export const POWER_EXPONENT = 3;
const TIME_EXPONENT = 10;

export function raplUnitRegister(
  name: string,
  address: number,
  energyExponent: number,
  power = POWER_EXPONENT,
): RegisterDef {
  const fields = raplUnitFields;
  const reset = fields.power.encode(power) | fields.energy.encode(energyExponent) | fields.time.encode(TIME_EXPONENT);
  return { name, address, scope: 'socket', layout: layout(fields, { writesFault: true, reset }) };
}

import { groupBy, present, range } from './base/collections';
import type { Field, Fields, Layout } from './register';
import { type Cpu, domainOf, type Scope } from './topology';

export type ClockName = 'core' | 'tsc' | 'uncore' | 'memory';

/** No clock runs faster. Machine files are held to it, and the driver polls as if every clock reached it. */
export const FASTEST_CLOCK_HZ = 10_000_000_000n;

/** An event control's fields, keyed by perf's names for them. Generic code knows these; a unit may have more. */
export interface ControlFields extends Fields {
  readonly event: Field;
  readonly umask?: Field;
  readonly enable?: Field;
  readonly usr?: Field;
  readonly os?: Field;
  readonly int?: Field;
  readonly edge?: Field;
  readonly inv?: Field;
  readonly cmask?: Field;
}

/** Two adjacent counters joined, for events that can outrun one. */
export interface Pairing {
  readonly eventCodes: readonly number[];
  /** The event that the odd counter holds. */
  readonly mergeCode: number;
  readonly width: number;
  readonly maxIncrement: number;
}

/** A counter wired to one event. */
export interface FixedCounter {
  readonly config: bigint;
  readonly width: number;
}

/** A kind of PMU: the core's, a cache's, a memory controller's. Each instance of it is a box. */
export interface UnitType {
  /** perf's name for it. */
  readonly name: string;
  readonly title: string;
  readonly scope: Scope;
  readonly clock: ClockName;
  readonly control: Layout<ControlFields>;
  /** The control fields that an event string may set. */
  readonly terms: readonly string[];
  /** Other spellings of those. */
  readonly termAliases?: Readonly<Record<string, string>>;
  /** Filter fields that an event gets when it does not set the first of them, so that it counts everything. */
  readonly openFilter?: readonly { readonly term: string; readonly value: number; readonly unless?: string }[];
  /** The manual's way to write a whole control value: `L3Event` for `L3Event[0x…]`. */
  readonly manualNotation?: string;
  readonly width: number;
  readonly overflow: 'wrap' | 'saturate';
  /** The most that a counter adds in one cycle. */
  readonly maxIncrement: number;
  readonly pairing?: Pairing;
  readonly fixed?: readonly FixedCounter[];
}

/** How many boxes of a unit one domain has, and how many programmable counters each. */
export interface UnitCount {
  readonly unit: UnitType;
  readonly boxes: number;
  readonly counters: number;
}

export interface Box {
  readonly unit: UnitType;
  /** Its number among the unit's boxes, across all sockets, as in `amd_umc_13`. */
  readonly index: number;
  readonly name: string;
  /** Its number within its domain. */
  readonly rank: number;
  /** The online CPUs of its domain. */
  readonly cpus: readonly Cpu[];
  /** The first of them, through which its registers are reached. */
  readonly home: Cpu;
}

/** The boxes that `cpus` can reach. A box of thread scope takes its CPU's number. */
export function boxesOf(unit: UnitType, cpus: readonly Cpu[], perDomain: (home: Cpu) => number): Box[] {
  const domains = [...groupBy(cpus, (cpu) => domainOf(cpu, unit.scope))].sort(([a], [b]) => a - b);
  const boxes: Box[] = [];
  for (const [, members] of domains) {
    const home = present(members[0]);
    for (const rank of range(perDomain(home))) {
      const index = unit.scope === 'thread' ? home.id : boxes.length;
      boxes.push({ unit, index, name: `${unit.name}_${index}`, rank, cpus: members, home });
    }
  }
  return boxes;
}

/** The bits of a control that choose what is counted: perf's raw config. */
export const configMask = (unit: UnitType): bigint =>
  unit.terms.reduce((mask, term) => mask | present(unit.control.fields[term]).mask, 0n);

/** The filter bits that make a counter count everything, less those that `isNarrowed` says the user chose. */
export function openFilterBits(unit: UnitType, isNarrowed: (term: string) => boolean = () => false): bigint {
  return (unit.openFilter ?? [])
    .filter(({ term, unless }) => !isNarrowed(term) && (unless === undefined || !isNarrowed(unless)))
    .reduce((bits, { term, value }) => bits | present(unit.control.fields[term]).encode(value), 0n);
}

/** The control value that counts `config` in the rings given, without an interrupt. */
export function controlFor(unit: UnitType, config: bigint, rings: { usr: boolean; os: boolean }): bigint {
  const { fields } = unit.control;
  let control = config | (fields.enable?.mask ?? 0n);
  if (rings.usr) control |= fields.usr?.mask ?? 0n;
  if (rings.os) control |= fields.os?.mask ?? 0n;
  const key = unit.openFilter?.[0];
  return key && !present(fields[key.term]).isSet(config) ? control | openFilterBits(unit) : control;
}

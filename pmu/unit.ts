import { groupBy, present, range } from '../base/collections';
import type { Field, Fields, Layout } from './layout';
import { type Cpu, domainOf, type Scope } from './topology';

export type ClockName = 'core' | 'tsc' | 'uncore' | 'memory' | 'link';

/** No clock runs faster, unless its unit has a lower bound. Machine files are held to it, and the driver polls by it. */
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
  /** The config that names this counter. */
  readonly config: bigint;
  /** The config that counts the same thing on a programmable counter. */
  readonly general?: bigint;
}

/**
 * Bits of a register that narrow some events, and that all the counters of a box share. An event's filter value is
 * perf's `config1`: these bits, shifted left by `shift`.
 */
export interface Filter {
  /** The register's name within the box. */
  readonly register: string;
  readonly mask: bigint;
  readonly shift: number;
  /** It applies to these event codes, with this unit mask if one is given; or else to any event that sets `switch`. */
  readonly codes?: readonly number[];
  readonly umask?: number;
  readonly switch?: Field;
  /** Groups of bits that match nothing while all are clear, and what an event that leaves them clear gets. */
  readonly defaults?: readonly { readonly ifClear: bigint; readonly set: bigint }[];
  /** Whether an event with no value for it is useless. */
  readonly required?: boolean;
  /** Filters of one pool count the same thing, each under its own event code. */
  readonly pool?: string;
  /** Bits that work in this register of the pool alone, although the others accept them. */
  readonly onlyHere?: bigint;
  /** Whether the register is counter 0's own control, so that the event needs another beside it there. */
  readonly isCounterZero?: boolean;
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
  /** Terms that are a part of a control field, or span several. */
  readonly overlayTerms?: Readonly<Record<string, Field>>;
  /** The terms of `config1`, positioned within it. */
  readonly filterTerms?: Readonly<Record<string, Field>>;
  readonly filters?: readonly Filter[];
  /** Control fields that only some counters have. */
  readonly termCounters?: Readonly<Record<string, readonly number[]>>;
  /** The counters of event codes that no catalog lists. */
  readonly unlistedCounters?: ReadonlyMap<number, readonly number[]>;
  /** Whether edge and invert work only with a threshold. */
  readonly edgeNeedsThreshold?: boolean;
  /** Filter fields that an event gets when it does not set the first of them, so that it counts everything. */
  readonly openFilter?: readonly { readonly term: string; readonly value: number; readonly unless?: string }[];
  /** The manual's way to write a whole control value: `L3Event` for `L3Event[0x…]`. */
  readonly manualNotation?: string;
  readonly width: number;
  readonly overflow: 'wrap' | 'saturate';
  /** The most that a counter adds in one cycle. */
  readonly maxIncrement: number;
  readonly fastestClockHz?: bigint;
  /** Whether its boxes are numbered from 0 in each socket, as Linux numbers Intel's. */
  readonly numberedBySocket?: boolean;
  /** Whether CPUID says how many boxes and counters it has. Every box of any other unit has its addresses. */
  readonly isCountedByCpuid?: boolean;
  readonly pairing?: Pairing;
  readonly fixed?: readonly FixedCounter[];
}

/** How many boxes of a unit one domain has, and how many programmable counters each. */
export interface UnitCount {
  readonly unit: UnitType;
  readonly boxes: number;
  readonly counters: number;
  /** Which of them work, where some are fused off or have nothing attached. */
  readonly working?: (socket: number) => readonly number[];
}

export interface Box {
  readonly unit: UnitType;
  /** Its number in an event string, as in `amd_umc_13/…/`. */
  readonly index: number;
  /** No other box has it. */
  readonly name: string;
  /** Its number within its domain. */
  readonly rank: number;
  /** The online CPUs of its domain. */
  readonly cpus: readonly Cpu[];
  /** The first of them, through which its registers are reached. */
  readonly home: Cpu;
}

/** The boxes that `cpus` can reach. A box of thread scope takes its CPU's number. */
export function boxesOf(
  unit: UnitType,
  cpus: readonly Cpu[],
  perDomain: (home: Cpu) => number | readonly number[],
): Box[] {
  const domains = [...groupBy(cpus, (cpu) => domainOf(cpu, unit.scope))].sort(([a], [b]) => a - b);
  const boxes: Box[] = [];
  for (const [, members] of domains) {
    const home = present(members[0]);
    const ranks = perDomain(home);
    for (const rank of typeof ranks === 'number' ? range(ranks) : ranks) {
      const index = unit.scope === 'thread' ? home.id : unit.numberedBySocket ? rank : boxes.length;
      const socket = unit.numberedBySocket && domains.length > 1 ? `@S${home.socket}` : '';
      boxes.push({ unit, index, name: `${unit.name}_${index}${socket}`, rank, cpus: members, home });
    }
  }
  return boxes;
}

/** Of `all` the threads' boxes, the first of each core in which one of `chosen` lies. */
export function firstInTheirCores(all: readonly Box[], chosen: readonly Box[]): Box[] {
  const cores = new Set(chosen.map(({ home }) => domainOf(home, 'core')));
  return all.filter(({ home }) => cores.delete(domainOf(home, 'core')));
}

/** The most that one of the unit's counters gains in a second. */
export const fastestRateOf = (unit: UnitType, maxIncrement = unit.maxIncrement): bigint =>
  BigInt(maxIncrement) * (unit.fastestClockHz ?? FASTEST_CLOCK_HZ);

const own = <T>(record: Readonly<Record<string, T>> | undefined, key: string): T | undefined =>
  record && Object.hasOwn(record, key) ? record[key] : undefined;

/** A term's own name, whichever spelling is given. A filter's field also answers to its name in the manual. */
export function termName(unit: UnitType, written: string): string {
  const lower = written.toLowerCase();
  const filterTerm = unit.terms.includes(lower)
    ? undefined
    : Object.entries(unit.filterTerms ?? {}).find(([, { name }]) => name === lower);
  return own(unit.termAliases, lower) ?? filterTerm?.[0] ?? lower;
}

/** The part of the control that a term sets. */
export function controlField(unit: UnitType, written: string): Field | undefined {
  const term = termName(unit, written);
  return unit.terms.includes(term) ? unit.control.fields[term] : own(unit.overlayTerms, term);
}

/** The part of `config1` that a term sets. */
export const filterField = (unit: UnitType, written: string): Field | undefined =>
  own(unit.filterTerms, termName(unit, written));

export const termNames = ({ terms, termAliases = {}, overlayTerms = {}, filterTerms = {} }: UnitType): string[] => [
  ...terms,
  ...[termAliases, overlayTerms, filterTerms].flatMap((names) => Object.keys(names)),
];

/** A control with the event code and unit mask of `config` in place of its own. */
export function withEvent(unit: UnitType, control: bigint, config: bigint): bigint {
  const { event, umask } = unit.control.fields;
  const mask = event.mask | (umask?.mask ?? 0n);
  return (control & ~mask) | (config & mask);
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

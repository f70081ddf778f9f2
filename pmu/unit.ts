import { cached, groupBy, present, range } from '../base/collections';
import { withBits } from '../base/numbers';
import type { PebsDesign } from './intel/pebs-designs';
import type { Field, Fields, Layout } from './layout';
import { type Cpu, domainOf, hasUnit, type Scope } from './topology';

export type ClockName = 'core' | 'tsc' | 'uncore' | 'memory' | 'link';

/**
 * The highest clock rate, unless a unit sets a lower one. It limits machine files, and sets how often the driver polls.
 */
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

/** Two adjacent counters merged, for events that can add more in a cycle than one counter accepts. */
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
 * Register bits that restrict some events, and that all the counters of a box share. An event's filter value is perf's
 * `config1`: these bits, shifted left by `shift`.
 */
export interface Filter {
  /** The register's name within the box. */
  readonly register: string;
  readonly mask: bigint;
  readonly shift: number;
  /** The filter applies to these event codes (with this unit mask, if given), or to any event that sets `switch`. */
  readonly codes?: readonly number[];
  readonly umask?: number;
  readonly switch?: Field;
  /** Groups of bits that match nothing while all are clear, each with the default for an event that leaves it clear. */
  readonly defaults?: readonly { readonly ifClear: bigint; readonly set: bigint }[];
  /** Whether an event must give a value for this filter. */
  readonly required?: boolean;
  /** The filters of one pool are interchangeable, and each has its own event code. */
  readonly pool?: string;
  /** Bits that work only in this register of the pool, although the others accept them. */
  readonly onlyHere?: bigint;
  /** Whether the filter is counter 0's control, so that the event needs a second event on counter 0. */
  readonly isCounterZero?: boolean;
}

/** A kind of PMU: the core's, a cache's, a memory controller's. Each instance of it is a box. */
export interface UnitType {
  /** The PMU's name in perf. */
  readonly name: string;
  readonly title: string;
  readonly scope: Scope;
  /** Only a core's PMU has this: its place among the part's core types, which is 0 unless the part is hybrid. */
  readonly coreType?: number;
  readonly clock: ClockName;
  readonly control: Layout<ControlFields>;
  /** The control fields that an event string may set. */
  readonly terms: readonly string[];
  /** Other spellings of the terms. */
  readonly termAliases?: Readonly<Record<string, string>>;
  /** Terms that are a part of a control field, or span several. */
  readonly overlayTerms?: Readonly<Record<string, Field>>;
  /** The terms of `config1`, positioned within it. */
  readonly filterTerms?: Readonly<Record<string, Field>>;
  readonly filters?: readonly Filter[];
  /** Control fields that only some counters have. */
  readonly termCounters?: Readonly<Record<string, readonly number[]>>;
  /** The counters allowed for event codes that no catalog lists. */
  readonly unlistedCounters?: ReadonlyMap<number, readonly number[]>;
  /** Whether its general counters have no enable bit, and run whenever their event code is not 0. */
  readonly countsWhenSelected?: boolean;
  /** Whether edge and invert work only with a threshold. */
  readonly edgeNeedsThreshold?: boolean;
  /**
   * Default values that make an event count everything. A term without `unless` is a mask, and gets its default while it
   * is 0. The others get theirs if the event does not set the first term.
   */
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
  /** Whether CPUID gives the number of boxes and counters. Otherwise the registers of every possible box exist. */
  readonly isCountedByCpuid?: boolean;
  /** Why no driver of ours writes to this unit on any machine. Its events can still be encoded. */
  readonly whyNotCounted?: string;
  /** Only one source gives its addresses. The model has the unit, but nothing writes it on a host. */
  readonly isUnconfirmed?: boolean;
  readonly pairing?: Pairing;
  readonly fixed?: readonly FixedCounter[];
  /** The configs of the events that are shares of the slots counter, in the order of their bytes in PERF_METRICS. */
  readonly slotShares?: readonly bigint[];
  /** On an Intel core that has PEBS. */
  readonly pebs?: PebsDesign;
}

export const isCoreUnit = (unit: UnitType | undefined): boolean => unit?.coreType !== undefined;

/** How many boxes of a unit one domain has, and how many programmable counters each. */
export interface UnitCount {
  readonly unit: UnitType;
  readonly boxes: number;
  readonly counters: number;
  /** The ranks of the boxes that work, if some are fused off or have nothing attached. */
  readonly working?: (socket: number) => readonly number[];
}

export interface Box {
  readonly unit: UnitType;
  /** The box's number in an event string, as in `amd_umc_13/…/`. */
  readonly index: number;
  /** Unique within the machine. */
  readonly name: string;
  /** The box's number within its domain. */
  readonly rank: number;
  /** The online CPUs of its domain. */
  readonly cpus: readonly Cpu[];
  /** The first of those CPUs, through which the box's registers are accessed. */
  readonly home: Cpu;
}

/** The boxes that `cpus` can reach. A box of thread scope takes its CPU's number, and a core's is `cpu_N` on any type. */
export function boxesOf(
  unit: UnitType,
  cpus: readonly Cpu[],
  perDomain: (home: Cpu) => number | readonly number[],
): Box[] {
  const [own, stem] = [cpus.filter((cpu) => hasUnit(cpu, unit)), isCoreUnit(unit) ? 'cpu' : unit.name];
  const domains = [...groupBy(own, (cpu) => domainOf(cpu, unit.scope))].sort(([a], [b]) => a - b);
  const boxes: Box[] = [];
  for (const [, members] of domains) {
    const home = present(members[0]);
    const ranks = perDomain(home);
    for (const rank of typeof ranks === 'number' ? range(ranks) : ranks) {
      const index = unit.scope === 'thread' ? home.id : unit.numberedBySocket ? rank : boxes.length;
      const socket = unit.numberedBySocket && domains.length > 1 ? `@S${home.socket}` : '';
      boxes.push({ unit, index, name: `${stem}_${index}${socket}`, rank, cpus: members, home });
    }
  }
  return boxes;
}

/** For each core that has a `chosen` thread's box, returns the first of `all` the boxes in that core. */
export function firstInTheirCores(all: readonly Box[], chosen: readonly Box[]): Box[] {
  const cores = new Set(chosen.map(({ home }) => domainOf(home, 'core')));
  return all.filter(({ home }) => cores.delete(domainOf(home, 'core')));
}

/** A counter is enabled while its control has any of these bits. There are none if the unit's counters always run. */
export const enableMask = ({ control: { fields }, countsWhenSelected }: UnitType): bigint =>
  countsWhenSelected ? fields.event.mask : (fields.enable?.mask ?? 0n);

export const isEnabledBy = (unit: UnitType, control: bigint): boolean => (control & enableMask(unit)) !== 0n;

export const isProgrammable = (unit: UnitType): boolean => enableMask(unit) !== 0n;

/** The most that one of the unit's counters gains in a second. */
export const fastestRateOf = (unit: UnitType, maxIncrement = unit.maxIncrement): bigint =>
  BigInt(maxIncrement) * (unit.fastestClockHz ?? FASTEST_CLOCK_HZ);

const own = <T>(record: Readonly<Record<string, T>> | undefined, key: string): T | undefined =>
  record && Object.hasOwn(record, key) ? record[key] : undefined;

/** The canonical name of a term. A filter field can also be given by its name in the manual. */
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
  return withBits(control, config, mask);
}

const configMasks = new WeakMap<UnitType, bigint>();

/** The bits of a control that choose what is counted: perf's raw config. */
export const configMask = (unit: UnitType): bigint =>
  cached(configMasks, unit, () =>
    unit.terms.reduce((mask, term) => mask | present(unit.control.fields[term]).mask, 0n),
  );

/** The filter bits that make a counter count everything, except for the terms that the user set (`isNarrowed`). */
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
  if (!key) return control;
  for (const { term, value, unless } of unit.openFilter)
    if (!present(fields[unless === undefined ? term : key.term]).isSet(config))
      control |= present(fields[term]).encode(value);
  return control;
}

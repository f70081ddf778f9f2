import { field, layout } from '../layout';
import type { RegisterDef } from '../register-def';
import type { Part } from '../part';

export interface Erratum {
  readonly name: string;
  /** Intel's IDs for the erratum, if it has any. */
  readonly ids: readonly string[];
  readonly parts: readonly string[];
}

export const affects = ({ parts }: Erratum, { name }: Part): boolean => parts.includes(name);

/** With microcode that sets this CPUID bit, transactions corrupt one counter, unless the MSR makes them all abort. */
export const transactionCounter = {
  name: 'tfa-pmc3',
  ids: [],
  parts: ['skylake', 'kabylake', 'coffeelake', 'skylake-sp', 'cascadelake'],
  counter: 3,
  leaf: 7,
  edx: { alwaysAborts: field('RTM_ALWAYS_ABORT', 11), hasForceAbort: field('TSX_FORCE_ABORT', 13) },
} as const;

/** Linux, `msr-index.h`. */
export const forceAbort = {
  name: 'MSR_TSX_FORCE_ABORT',
  address: 0x10f,
  scope: 'thread',
  erratum: transactionCounter.name,
  layout: layout(
    { abort: field('RTM_FORCE_ABORT', 0), hide: field('TSX_CPUID_CLEAR', 1), develop: field('SDV_ENABLE_RTM', 2) },
    { otherBits: 'fault' },
  ),
} as const satisfies RegisterDef;

/** These events add to the sibling thread's counter of the same number, whatever that one counts. */
export const siblingLeak = {
  name: 'ht-leak',
  ids: ['BJ122', 'BV98', 'HSD29'],
  parts: ['sandybridge', 'ivybridge', 'ivybridge-e', 'haswell', 'haswell-e'],
  codes: [0xd0, 0xd1, 0xd2, 0xd3] as readonly number[],
} as const;

/** The counters that a thread gains with SMT off count nothing in user mode alone. */
export const upperCounters = { name: 'bdw-pmc4-user', ids: [], parts: ['broadwell'], first: 4 } as const;

/**
 * Errata AAK100, AAP53 and BD53: counters can miscount after they are programmed. The workaround runs these controls on
 * the four counters for a moment, and Linux does so whenever it adds an event (`events/intel/core.c`).
 */
const counterWorkaround = {
  parts: ['nehalem', 'westmere-sp', 'westmere-dp'],
  controls: [0x43_00b5n, 0x43_00d2n, 0x43_00b1n, 0x43_00b1n],
};

export const isWorkaroundControl = ({ name }: Part, counter: number, control: bigint): boolean =>
  counterWorkaround.controls[counter] === control && counterWorkaround.parts.includes(name);

/** Sampling periods are at least `least`, and multiples of `step`. */
export interface PeriodRule {
  readonly least: bigint;
  readonly step: bigint;
}

const ALL_INSTRUCTIONS = 0x01c0n;
const EVENT_AND_MASK = 0xffffn;
const haswellPeriods = { instructions: { least: 128n, step: 1n }, others: { least: 32n, step: 1n } };

/** The limits that Linux applies in `events/intel/core.c`. */
const periodRules: Readonly<Record<string, { instructions: PeriodRule; others?: PeriodRule } | undefined>> = {
  nehalem: { instructions: haswellPeriods.others, others: haswellPeriods.others },
  haswell: haswellPeriods,
  'haswell-e': haswellPeriods,
  broadwell: { instructions: { least: 128n, step: 64n } },
};

export const shortPeriod = {
  name: 'min-period',
  ids: ['HSW11', 'HSW143', 'BDM11'],
  parts: Object.keys(periodRules),
  ruleFor: (part: Part, control: bigint): PeriodRule | undefined =>
    periodRules[part.name]?.[(control & EVENT_AND_MASK) === ALL_INSTRUCTIONS ? 'instructions' : 'others'],
} as const;

export const allowsPeriod = (rule: PeriodRule | undefined, period: bigint): boolean =>
  !rule || (period >= rule.least && period % rule.step === 0n);

// What the command hands to the page. The page imports this file too, so it imports nothing.

/** The long lists, by column. A column that names a text, target, box or counter holds its index. */
export const schema = {
  /** Reads, writes and PMIs, in order. Every other table points into this one. */
  accesses: {
    /** Nanoseconds since the start, never going back. */
    time: Float64Array,
    line: Uint32Array,
    target: Uint32Array,
    flags: Uint8Array,
    error: Uint32Array,
    owner: Uint32Array,
    /** What a control selects, what a count has counted, or what a count is loaded for. */
    event: Uint32Array,
    value: BigUint64Array,
    before: BigUint64Array,
    after: BigUint64Array,
  },
  /** A counter was enabled for one event, between two accesses. Each counter's periods are in order. */
  periods: { counter: Uint32Array, from: Uint32Array, to: Uint32Array, event: Uint32Array, owner: Uint32Array },
  /** Within an enabled period, a freeze or a global control kept the counter from counting. `text` says which. */
  stops: { counter: Uint32Array, from: Uint32Array, to: Uint32Array, text: Uint32Array },
  /** A count was read, written or reset at access `at`. Its value is NaN where the trace stops showing it. */
  readings: {
    counter: Uint32Array,
    at: Uint32Array,
    value: Float64Array,
    isRead: Uint8Array,
    /** The rows of `gains` that lead up to it. */
    firstGain: Uint32Array,
    gains: Uint32Array,
  },
  /** A counter counted an event between the accesses `since` and `until`. Access `at` showed how much, if any did. */
  gains: {
    counter: Uint32Array,
    event: Uint32Array,
    since: Uint32Array,
    until: Uint32Array,
    at: Uint32Array,
    gain: Float64Array,
    isKnown: Uint8Array,
  },
  marks: { at: Uint32Array, kind: Uint8Array, box: Uint32Array, text: Uint32Array },
} as const;

export type TableSchema = typeof schema;

type ArrayOf<Type> = Type extends { readonly prototype: infer Instance } ? Instance : never;
export type Columns<Name extends keyof TableSchema> = {
  readonly [Key in keyof TableSchema[Name]]: ArrayOf<TableSchema[Name][Key]>;
};
export type Tables = { readonly [Name in keyof TableSchema]: Columns<Name> };

/** With `halfBefore` or `halfAfter`, only the half of the register that was accessed is known. */
export const flags = {
  write: 1,
  pmi: 2,
  hasValue: 4,
  hasBefore: 8,
  hasAfter: 16,
  halfBefore: 32,
  halfAfter: 64,
} as const;

export const markKinds = ['pmi', 'overflow', 'freeze', 'unfreeze', 'gap'] as const;
export type MarkKind = (typeof markKinds)[number];

/** One box, or the registers that a socket's boxes share. */
export interface BoxData {
  readonly unit: string;
  readonly name: string;
  readonly order: number;
}

export interface CounterData {
  readonly box: number;
  readonly name: string;
  readonly order: number;
}

export interface FieldData {
  readonly name: string;
  readonly bits: string;
  /** In hexadecimal. */
  readonly mask: string;
}

/** A register, as one CPU or PCI function reaches it. */
export interface TargetData {
  readonly register: string;
  readonly address: string;
  readonly where: string;
  readonly box: number;
  /** Absent for a register that the machine's model lacks. */
  readonly layout?: number;
  /** The counter whose count or control this is. */
  readonly counter?: number;
  /** The bit of the register at which the value begins. */
  readonly shift: number;
  /** Whether it is one half of a 64-bit register in PCI space. */
  readonly isHalf?: boolean;
}

export interface FindingData {
  readonly rule: string;
  readonly severity: 'error' | 'warning' | 'note';
  readonly line: number;
  /** The script's line and the command that made the access, if the trace has them. */
  readonly origin?: string;
  readonly message: string;
  readonly effect: string;
  readonly fix: string;
  /** The index of the access in that line, if the report has it. */
  readonly at?: number;
  /** The bits at fault in that access's register, in hexadecimal. */
  readonly bits: string;
}

export interface ReportSummary {
  readonly title: string;
  readonly facts: readonly (readonly [name: string, value: string])[];
  readonly warnings: readonly string[];
  readonly hasTimes: boolean;
  /** Whether the trace has accesses before the first one that is drawn. */
  readonly startsLate: boolean;
  /** The first text is empty, so that index 0 stands for none. */
  readonly texts: readonly string[];
  readonly boxes: readonly BoxData[];
  readonly counters: readonly CounterData[];
  readonly layouts: readonly (readonly FieldData[])[];
  readonly targets: readonly TargetData[];
  readonly findings: readonly FindingData[];
  /** Such as `2 errors, 1 note`. It includes the findings that the checker did not list one by one. */
  readonly findingCounts: string;
}

export interface ReportData extends ReportSummary {
  readonly tables: Tables;
}

/** Reads a column at an index that came from the data itself, and so is in range. */
export const cell = (column: ArrayLike<number>, index: number): number => column[index] ?? 0;

/** The first of `count` indices at which `isPast` is true. It must be true for all later ones. */
export function firstWhere(count: number, isPast: (index: number) => boolean): number {
  let [low, high] = [0, count];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isPast(middle)) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** The format of the JSON files under `events/`. Codes and masks are hexadecimal strings. */
export interface CatalogFile {
  readonly unit: string;
  readonly events: readonly EventEntry[];
}

interface Entry {
  readonly name: string;
  /** The manual's spellings of this one name, where they differ. */
  readonly manual?: readonly string[];
  /** Other whole event names for the same thing. */
  readonly aliases?: readonly string[];
  readonly umask?: string;
  readonly description?: string;
}

export interface EventEntry extends Entry {
  readonly code?: string;
  /** The mask that the bare name stands for. Without it: `umask`, else the mask `all`, else the only mask. */
  readonly default?: string;
  /** Parts of the unit mask that hold a number, not a set of bits, with their bit ranges. */
  readonly fields?: Readonly<Partial<Record<string, string>>>;
  /** Further control fields that every mask of the event needs. */
  readonly terms?: Readonly<Partial<Record<string, number>>>;
  readonly masks?: readonly MaskEntry[];
}

export type MaskEntry = Entry;

export interface MetricEntry {
  readonly name: string;
  readonly aliases?: readonly string[];
  readonly groups?: readonly string[];
  /** The metric that this one breaks down, in a top-down tree. */
  readonly parent?: string;
  readonly formula: string;
  /** Applied for display. Other formulas see the unscaled value. */
  readonly scale?: number;
  readonly unit: string;
  readonly description: string;
}

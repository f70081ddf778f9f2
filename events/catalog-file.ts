/** The format of the JSON files under `events/`. Codes and masks are hexadecimal strings. */
export interface CatalogFile {
  readonly unit: string;
  readonly events: readonly EventDef[];
}

interface CommonDef {
  readonly name: string;
  /** The manual's spellings of this one name, where they differ. */
  readonly manual?: readonly string[];
  /** Other whole event names for the same thing. */
  readonly aliases?: readonly string[];
  readonly code?: string;
  readonly umask?: string;
  /** Further control fields, by their terms. An event's hold for all its masks. */
  readonly terms?: Readonly<Partial<Record<string, number>>>;
  /** The extra register's value. */
  readonly config1?: string;
  /** The only programmable counters that can count it, if not all. */
  readonly counters?: readonly number[];
  readonly description?: string;
}

export interface EventDef extends CommonDef {
  /** The mask that the bare name stands for. Without it: `umask`, else the mask `all`, else the only mask. */
  readonly default?: string;
  /** Parts of the unit mask that hold a number, not a set of bits, with their bit ranges. */
  readonly fields?: Readonly<Partial<Record<string, string>>>;
  readonly masks?: readonly MaskDef[];
}

/** A mask with an empty name is the event's bare name. */
export interface MaskDef extends CommonDef {
  /** Whether PEBS can sample it. */
  readonly precise?: boolean;
  /** The ring, `user` or `kernel`, that its name implies. */
  readonly level?: string;
}

export interface MetricDef {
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
  /** The unit whose events and metrics the formula names without their box. */
  readonly box?: string;
  /** Whether those events are averaged over their boxes, and not summed. */
  readonly mean?: boolean;
  /** Why it cannot be measured, if so. */
  readonly broken?: string;
  /** Whether it is only for use within other formulas. */
  readonly isTerm?: boolean;
}

/** A word that may stand for a term's value, and the terms that it sets. */
export interface NamedValue {
  readonly unit: string;
  /** Without one, the word stands alone after a colon, as a mask does. */
  readonly term?: string;
  readonly name: string;
  readonly terms: Readonly<Record<string, number>>;
  /** Whether several such words add up, as cache states do. */
  readonly adds?: boolean;
}

/** A modifier whose meaning depends on the event, or that sets more than its own field. */
export interface ModifierRule {
  readonly unit: string;
  readonly name: string;
  /** The one event code that it holds for. */
  readonly code?: number;
  readonly term: string;
  /** The switch that it turns on, unless the string names that too. */
  readonly enables?: string;
}

/**
 * Another tool's names, each with the catalog's name for the same thing and any `:term=value` that it adds. A name
 * without a dot is what that tool means by the bare event.
 */
export type SynonymTable = Readonly<Partial<Record<string, string>>>;

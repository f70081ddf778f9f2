import { groupBy, lazy, present, unique } from '../pmu/base/collections';
import type { Part } from '../pmu/part';
import { type Field, field } from '../pmu/register';
import { controlField, type UnitType } from '../pmu/unit';
import type {
  CatalogFile,
  EventEntry,
  MaskEntry,
  MetricEntry,
  ModifierRule,
  NamedValue,
  SynonymTable,
} from './catalog-file';
import { Synonyms } from './syntax/synonyms';

/** One name that a user can count. */
export interface CatalogEvent {
  readonly name: string;
  /** Every other spelling. */
  readonly aliases: readonly string[];
  /** Its name, and those of its aliases that the catalog spells out whole. */
  readonly wholeNames: readonly string[];
  /** The part of the name after the family's; empty for a bare name. */
  readonly mask: string;
  readonly family: EventFamily;
  readonly unit: UnitType;
  readonly code: number;
  readonly umask: number;
  readonly config: bigint;
  readonly config1: bigint | undefined;
  readonly counters: readonly number[] | undefined;
  readonly precise: boolean;
  readonly level: string | undefined;
  readonly description: string;
}

/** The events that share the part of their name before the dot. */
export interface EventFamily {
  readonly name: string;
  readonly spellings: readonly string[];
  readonly members: readonly CatalogEvent[];
  /** What the bare name counts, if it has a safe meaning. */
  readonly bare: CatalogEvent | undefined;
  /** Enumerated parts of the unit mask, positioned within the mask. */
  readonly fields: readonly Field[];
}

function buildEvent(unit: UnitType, family: EventFamily, entry: EventEntry, mask: MaskEntry | undefined): CatalogEvent {
  const { fields } = unit.control;
  const code = Number(mask?.code ?? entry.code);
  let config = fields.event.encode(code) | (fields.umask?.encode(Number((mask ?? entry).umask ?? 0)) ?? 0n);
  for (const [term, value] of Object.entries({ ...entry.terms, ...mask?.terms }))
    config |= present(controlField(unit, term)).encode(present(value));

  const name = mask?.name ? `${entry.name}.${mask.name}` : entry.name;
  // The manual's masks go under its own event name, and may follow Linux's too.
  const spellings = mask?.name
    ? [...(mask.manual ?? []), mask.name].flatMap((suffix) =>
        family.spellings.toReversed().map((head) => `${head}.${suffix}`),
      )
    : family.spellings;
  const config1 = mask?.config1 ?? entry.config1;
  return {
    name,
    aliases: unique([...spellings, ...(mask?.aliases ?? [])]).filter(
      (each) => each.toLowerCase() !== name.toLowerCase(),
    ),
    wholeNames: [name, ...(mask?.aliases ?? [])],
    mask: mask?.name ?? '',
    family,
    unit,
    code,
    umask: fields.umask?.read(config) ?? 0,
    config,
    config1: config1 === undefined ? undefined : BigInt(config1),
    counters: mask?.counters ?? entry.counters,
    precise: mask?.precise ?? false,
    level: mask?.level,
    description: [entry.description, mask?.description].filter(Boolean).join(': '),
  };
}

function buildFamily(unit: UnitType, entry: EventEntry): EventFamily {
  const members: CatalogEvent[] = [];
  const family = {
    name: entry.name,
    spellings: [entry.name, ...(entry.manual ?? []), ...(entry.aliases ?? [])],
    members,
    bare: undefined as CatalogEvent | undefined,
    fields: Object.entries(entry.fields ?? {}).map(([name, bits]) => field(name, present(bits))),
  };
  if (entry.masks === undefined || entry.umask !== undefined) members.push(buildEvent(unit, family, entry, undefined));
  for (const mask of entry.masks ?? []) members.push(buildEvent(unit, family, entry, mask));
  const named = (mask: string): CatalogEvent | undefined =>
    members.find((member) => member.mask.toLowerCase() === mask);
  family.bare = named('') ?? named(entry.default ?? 'all') ?? (members.length === 1 ? members[0] : undefined);
  return family;
}

/** Events that are put together from parts, and are too many to store. */
export interface Composer {
  /** The event that a name and the tokens after it spell, and the tokens that are left. */
  compose(name: string, tokens: readonly string[]): { event: CatalogEvent; rest: readonly string[] } | undefined;
  all(): CatalogEvent[];
}

export interface CatalogContents {
  /** Where two have a name, the later has it. */
  readonly files: readonly CatalogFile[];
  /** Where two have a name, the earlier has it. */
  readonly metrics: readonly MetricEntry[];
  readonly composer?: Composer | undefined;
  readonly values?: readonly NamedValue[] | undefined;
  readonly modifiers?: readonly ModifierRule[] | undefined;
  /** Names for encodings of the events in `files`. They can be counted and listed, and say nothing of the hardware. */
  readonly shorthands?: readonly CatalogFile[];
  readonly synonyms?: SynonymTable;
  /** Known events that this part cannot count, by name in lower case, with the reason. */
  readonly unusable?: ReadonlyMap<string, string>;
}

/** Everything that one part can count, by name in any letter case and by encoding. */
export class Catalog {
  readonly events: readonly CatalogEvent[];
  readonly metrics: readonly MetricEntry[];
  readonly composer: Composer | undefined;
  readonly synonyms: Synonyms;
  private readonly shorthands: readonly CatalogEvent[];
  private readonly families = new Map<string, EventFamily>();
  private readonly byName = new Map<string, CatalogEvent>();
  private readonly byCode = lazy(() => groupBy(this.events, ({ unit, code }) => `${unit.name}/${code}`));

  constructor(
    readonly part: Part,
    readonly contents: CatalogContents,
  ) {
    const { files, shorthands = [], synonyms = {} } = contents;
    ({ metrics: this.metrics, composer: this.composer } = contents);
    const familiesOf = (file: CatalogFile): EventFamily[] => {
      const unit = present(part.units.find(({ name }) => name === file.unit));
      return file.events.map((entry) => buildFamily(unit, entry));
    };
    const families = files.flatMap(familiesOf);
    for (const family of families) for (const name of family.spellings) this.families.set(name.toLowerCase(), family);
    this.events = families.flatMap(({ members }) => members);
    this.shorthands = shorthands
      .flatMap(familiesOf)
      .flatMap(({ members }) => members)
      .map((event) => ({ ...event, counters: this.countersFor(event.unit, event.config) }));
    for (const event of this.shorthands)
      for (const name of [event.name, ...event.aliases]) this.byName.set(name.toLowerCase(), event);
    for (const event of this.events) {
      for (const name of event.aliases) this.byName.set(name.toLowerCase(), event);
    }
    // A name that is written out wins over one that is only put together from spellings.
    for (const event of this.events) for (const name of event.wholeNames) this.byName.set(name.toLowerCase(), event);
    this.synonyms = new Synonyms(synonyms, (name) => this.ownEvent(name));
  }

  extendedBy({ files, metrics, unusable = new Map<string, string>() }: CatalogContents): Catalog {
    const { contents } = this;
    const kept = contents.metrics.filter(
      ({ name }) => !metrics.some((other) => other.name.toLowerCase() === name.toLowerCase()),
    );
    return new Catalog(this.part, {
      ...contents,
      files: [...contents.files, ...files],
      metrics: [...metrics, ...kept],
      unusable: new Map([...(contents.unusable ?? []), ...unusable]),
    });
  }

  event(name: string): CatalogEvent | undefined {
    return this.ownEvent(name) ?? (this.family(name) ? undefined : this.synonyms.event(name));
  }

  /** By the catalog's own spellings, without other tools'. */
  ownEvent(name: string): CatalogEvent | undefined {
    return this.byName.get(name.toLowerCase());
  }

  family(name: string): EventFamily | undefined {
    return this.families.get(name.toLowerCase());
  }

  withCode(unit: UnitType, code: number): readonly CatalogEvent[] {
    return this.byCode().get(`${unit.name}/${code}`) ?? [];
  }

  /** The counters that can count a control's event, if not all: those of any event with its code and mask. */
  countersFor(unit: UnitType, control: bigint): readonly number[] | undefined {
    const { event, umask } = unit.control.fields;
    const sameCode = this.withCode(unit, event.read(control));
    const sameMask = sameCode.filter((each) => each.umask === umask?.read(control));
    const known = sameMask.length > 0 ? sameMask : sameCode;
    if (known.length === 0) return unit.unlistedCounters?.get(event.read(control));
    if (known.some(({ counters }) => !counters)) return undefined;
    return unique(known.flatMap(({ counters = [] }) => counters)).sort((a, b) => a - b);
  }

  /** Every event, the composed ones included. */
  listing(): CatalogEvent[] {
    const composed = this.composer?.all().filter(({ name }) => !this.event(name)) ?? [];
    return [...this.events, ...this.shorthands].filter((event) => this.event(event.name) === event).concat(composed);
  }

  /** Every spelling, the main ones first. */
  names(): string[] {
    return [
      ...[...this.events, ...this.shorthands].map(({ name }) => name),
      ...this.events.flatMap(({ aliases }) => aliases),
      ...[...this.families.values()].flatMap(({ spellings }) => spellings),
      ...this.synonyms.names(),
    ];
  }
}

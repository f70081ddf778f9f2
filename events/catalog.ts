import { groupBy, lazy, present, unique } from '../pmu/base/collections';
import type { Part } from '../pmu/part';
import { type Field, field } from '../pmu/register';
import type { UnitType } from '../pmu/unit';
import type { CatalogFile, EventEntry, MaskEntry, MetricEntry } from './catalog-file';

/** One name that a user can count. */
export interface CatalogEvent {
  readonly name: string;
  /** Every other spelling. */
  readonly aliases: readonly string[];
  /** The part of the name after the family's; empty for a bare name. */
  readonly mask: string;
  readonly family: EventFamily;
  readonly unit: UnitType;
  readonly code: number;
  readonly umask: number;
  readonly config: bigint;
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
  const code = Number(entry.code);
  const umask = Number((mask ?? entry).umask ?? 0);
  let config = fields.event.encode(code) | (fields.umask?.encode(umask) ?? 0n);
  for (const [term, value] of Object.entries(entry.terms ?? {})) config |= present(fields[term]).encode(present(value));

  const name = mask ? `${entry.name}.${mask.name}` : entry.name;
  // The manual's masks go under its own event name, and may follow Linux's too.
  const spellings = mask
    ? [...(mask.manual ?? []), mask.name].flatMap((suffix) =>
        family.spellings.toReversed().map((head) => `${head}.${suffix}`),
      )
    : family.spellings;
  const aliases = unique([...spellings, ...(mask?.aliases ?? [])]).filter(
    (each) => each.toLowerCase() !== name.toLowerCase(),
  );
  const description = [entry.description, mask?.description].filter(Boolean).join(': ');
  return { name, aliases, mask: mask?.name ?? '', family, unit, code, umask, config, description };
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

/** Everything that one part can count, by name in any letter case and by encoding. */
export class Catalog {
  readonly events: readonly CatalogEvent[];
  private readonly families = new Map<string, EventFamily>();
  private readonly byName = new Map<string, CatalogEvent>();
  private readonly byCode = lazy(() => groupBy(this.events, ({ unit, code }) => `${unit.name}/${code}`));

  constructor(
    readonly part: Part,
    files: readonly CatalogFile[],
    readonly metrics: readonly MetricEntry[],
  ) {
    const families = files.flatMap((file) => {
      const unit = present(part.units.find(({ name }) => name === file.unit));
      return file.events.map((entry) => buildFamily(unit, entry));
    });
    for (const family of families) for (const name of family.spellings) this.families.set(name.toLowerCase(), family);
    this.events = families.flatMap(({ members }) => members);
    for (const event of this.events) {
      for (const name of [event.name, ...event.aliases]) this.byName.set(name.toLowerCase(), event);
    }
  }

  event(name: string): CatalogEvent | undefined {
    return this.byName.get(name.toLowerCase());
  }

  family(name: string): EventFamily | undefined {
    return this.families.get(name.toLowerCase());
  }

  withCode(unit: UnitType, code: number): readonly CatalogEvent[] {
    return this.byCode().get(`${unit.name}/${code}`) ?? [];
  }

  /** Every spelling, the main ones first. */
  names(): string[] {
    return [
      ...this.events.map(({ name }) => name),
      ...this.events.flatMap(({ aliases }) => aliases),
      ...[...this.families.values()].flatMap(({ spellings }) => spellings),
    ];
  }
}

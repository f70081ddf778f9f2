import { cached, lazy, present } from '../base/collections';
import type { Part } from '../pmu/part';
import type { UnitType } from '../pmu/unit';
import type { CatalogFile, EventDef } from './catalog-file';
import { buildFamily, type CatalogEvent, type EventFamily, spellingsOf } from './family';

interface Shelved {
  readonly unit: UnitType;
  readonly entry: EventDef;
  readonly family: () => EventFamily;
}

/** A name in lower case, up to its first dot. */
function headOf(lowerName: string): string {
  const dot = lowerName.indexOf('.');
  return dot < 0 ? lowerName : lowerName.slice(0, dot);
}

function shelve<K>(shelves: Map<K, Shelved[]>, key: K, shelved: Shelved): void {
  const shelf = cached(shelves, key, (): Shelved[] => []);
  if (shelf.at(-1) !== shelved) shelf.push(shelved);
}

/** Finds events by name and by code. It builds only the families that are asked for, as most runs need few of thousands. */
export class FamilyIndex {
  private readonly all: readonly Shelved[];
  private readonly bySpelling = new Map<string, Shelved>();
  private readonly byHead = new Map<string, Shelved[]>();
  private readonly byName = new Map<string, CatalogEvent>();
  private readonly byCode = new Map<UnitType, Map<number, () => readonly CatalogEvent[]>>();

  /** @param files where two have a name, the later has it */
  constructor(part: Part, files: readonly CatalogFile[]) {
    this.all = files.flatMap((file) => {
      const unit = present(part.units.find(({ name }) => name === file.unit));
      return file.events.map((entry) => ({ unit, entry, family: lazy(() => buildFamily(unit, entry)) }));
    });
    for (const shelved of this.all) {
      for (const spelling of spellingsOf(shelved.entry)) {
        this.bySpelling.set(spelling.toLowerCase(), shelved);
        shelve(this.byHead, headOf(spelling.toLowerCase()), shelved);
      }
      for (const { aliases } of shelved.entry.masks ?? [])
        if (aliases) for (const alias of aliases) shelve(this.byHead, headOf(alias.toLowerCase()), shelved);
    }
  }

  events(): CatalogEvent[] {
    return this.all.flatMap(({ family }) => family().members);
  }

  spellings(): string[] {
    return [...this.bySpelling.values()].flatMap(({ entry }) => spellingsOf(entry));
  }

  family(name: string): EventFamily | undefined {
    return this.bySpelling.get(name.toLowerCase())?.family();
  }

  event(name: string): CatalogEvent | undefined {
    const lower = name.toLowerCase();
    return this.byName.get(lower) ?? (this.unshelve(headOf(lower)) ? this.byName.get(lower) : undefined);
  }

  withCode(unit: UnitType, code: number): readonly CatalogEvent[] {
    return cached(this.byCode, unit, () => this.codesOf(unit)).get(code)?.() ?? [];
  }

  /** Enters every name that begins with a head, and says whether there was any left to enter. */
  private unshelve(head: string): boolean {
    const events = this.byHead.get(head)?.flatMap(({ family }) => family().members);
    if (!events) return false;
    this.byHead.delete(head);
    // A name that is written out wins over one that is only put together from spellings.
    for (const kind of ['aliases', 'wholeNames'] as const)
      for (const event of events)
        for (const name of event[kind].map((each) => each.toLowerCase()))
          if (headOf(name) === head) this.byName.set(name, event);
    return true;
  }

  private codesOf(unit: UnitType): Map<number, () => readonly CatalogEvent[]> {
    const shelves = new Map<number, Shelved[]>();
    for (const shelved of this.all.filter((each) => each.unit === unit)) {
      const { code, masks = [] } = shelved.entry;
      for (const each of [code, ...masks.map((mask) => mask.code)])
        if (each !== undefined) shelve(shelves, Number(each), shelved);
    }
    const eventsOf = (code: number, shelf: readonly Shelved[]): CatalogEvent[] =>
      shelf.flatMap(({ family }) => family().members).filter((event) => event.code === code);
    return new Map([...shelves].map(([code, shelf]) => [code, lazy(() => eventsOf(code, shelf))]));
  }
}

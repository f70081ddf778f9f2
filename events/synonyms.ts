import { lazy, present } from '../base/collections';
import { controlField } from '../pmu/unit';
import type { SynonymTable } from './catalog-file';
import type { CatalogEvent } from './family';

function withSetting(event: CatalogEvent, setting: string): CatalogEvent {
  const [term = '', value = ''] = setting.split('=');
  if (term === 'config1') return { ...event, config1: BigInt(value) };
  const config = present(controlField(event.unit, term)).write(event.config, BigInt(value));
  return { ...event, config, umask: event.unit.control.fields.umask?.read(config) ?? 0 };
}

/** libpfm4's names for a catalog's events, in any letter case. */
export class Synonyms {
  private readonly targets = lazy(
    () => new Map(Object.entries(this.table()).map(([name, target]) => [name.toLowerCase(), target])),
  );

  constructor(
    private readonly table: () => SynonymTable,
    private readonly find: (name: string) => CatalogEvent | undefined,
    private readonly withConfig: (name: string, config: bigint) => CatalogEvent,
  ) {}

  event(name: string): CatalogEvent | undefined {
    const [target, ...settings] = this.targets().get(name.toLowerCase())?.split(':') ?? [];
    if (target?.startsWith('0x')) return this.withConfig(name, BigInt(target));
    const event = target === undefined ? undefined : this.find(target);
    return event && settings.reduce(withSetting, event);
  }

  /** The masks that libpfm4 has under an event's name. */
  masksOf(head: string): string[] {
    const prefix = `${head.toLowerCase()}.`;
    return this.names()
      .filter((name) => name.toLowerCase().startsWith(prefix))
      .map((name) => name.slice(prefix.length));
  }

  names(): string[] {
    return Object.keys(this.table());
  }
}

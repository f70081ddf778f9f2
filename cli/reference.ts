import type { Catalog } from '../events/catalog';
import { catalogFor } from '../events/events-file';
import { loadPlatform } from '../machines/load-machine';
import type { Platform } from '../machines/machine-spec';
import { type CommonOptions, machineChoice } from './options';

/** For the commands that only look things up. */
export function referenceFrom(options: CommonOptions): { platform: Platform; catalog: Catalog } {
  const platform = loadPlatform(machineChoice(options));
  return { platform, catalog: catalogFor(platform.part, { eventsFiles: options.eventsFile }) };
}

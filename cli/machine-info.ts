import type { Catalog } from '../events/catalog';
import { catalogFor } from '../events/events-file';
import { loadMachineSpec } from '../machines/load-machine';
import type { MachineSpec } from '../machines/machine-spec';
import { machineChoice } from './machine-option';
import type { CommonOptions } from './options';

/** For the commands that only look things up. */
export function machineInfo(options: CommonOptions): { spec: MachineSpec; catalog: Catalog } {
  const spec = loadMachineSpec(machineChoice(options));
  return { spec, catalog: catalogFor(spec.part, { eventsFiles: options.eventsFile }) };
}

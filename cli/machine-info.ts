import type { Catalog } from '../events/catalog';
import { catalogFor } from '../events/events-file';
import { loadMachineSpec } from '../machines/load-machine';
import type { MachineSpec } from '../machines/machine-spec';
import { machineChoice } from './machine-option';
import type { CommonOptions } from './options';

export interface MachineInfo {
  readonly spec: MachineSpec;
  readonly catalog: Catalog;
}

/** The machine's description and events, for the commands that look things up and simulate nothing. */
export function machineInfo(options: CommonOptions): MachineInfo {
  const spec = loadMachineSpec(machineChoice(options));
  return { spec, catalog: catalogFor(spec.part, { eventsFiles: options.eventsFile }) };
}

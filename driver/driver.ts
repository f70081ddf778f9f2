import { refuseUnknownOptions } from '../base/input/input-error';
import { catalogFor, type CatalogOptions } from '../events/events-file';
import type { Bus } from '../pmu/bus/bus';
import { type CountRequest, type Measurement, RunningMeasurement } from './counting/measurement';
import { discover, Discovery } from './discovery/discover';
import { sharedStateOf } from './registers/shared-bus-state';
import { RunningSampling, type SampleRequest, type Sampling } from './sampling/sampling';

export interface Driver {
  /** The part that CPUID names, such as `zen5`. */
  readonly part: string;
  start(request: CountRequest): Measurement;
  sample(request: SampleRequest): Sampling;
}

/** Identifies the machine behind a bus. Nothing is written until a measurement starts. */
export function openDriver(bus: Bus, options: CatalogOptions = {}): Driver {
  refuseUnknownOptions(options, ['eventsFiles']);
  let machine = discover(bus);
  const catalog = catalogFor(machine.part, options);
  /** Discovers the machine again if CPUs have gone offline or come online since the last run. */
  const currentMachine = (): Discovery => {
    sharedStateOf(bus).refreshCpus();
    const online = bus.onlineCpus();
    if (online.join() !== machine.topology.online.join()) machine = new Discovery(bus, online);
    return machine;
  };
  return {
    part: machine.part.name,
    start: (request) => new RunningMeasurement(bus, currentMachine(), catalog, request),
    sample: (request) => new RunningSampling(bus, currentMachine(), catalog, request),
  };
}

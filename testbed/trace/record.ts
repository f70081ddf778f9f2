import type { Bus } from '../../pmu/bus';
import { TappedBus } from '../../pmu/tapped-bus';
import { settingsOf } from '../../sim/load-platform';
import type { SimulatedMachine } from '../../sim/machine';
import type { MachineSettings, TraceHeader } from './header';
import { TraceWriter } from './trace-writer';

export interface Recording {
  /** The bus whose traffic is being written. */
  readonly bus: Bus;
  /** Ends the trace. Throws an `InputError` if not all of it could be written. */
  close(): void;
}

/** Records a simulated machine from now on, with its other owners' accesses and the PMIs that nobody handles. */
export function recordMachine(
  machine: SimulatedMachine,
  path: string,
  { workload = 'mixed', seed = 1n, faults = [] }: Partial<Pick<TraceHeader, 'workload' | 'seed' | 'faults'>> = {},
): Recording {
  const settings = settingsOf(machine.platform);
  const writer = new TraceWriter(path, {
    machine: settings,
    simulated: true,
    interrupts: true,
    workload,
    seed,
    faults,
  });
  const subscription = machine.traffic.subscribe(writer.write);
  return {
    bus: machine.bus,
    close() {
      subscription.unsubscribe();
      writer.close();
    },
  };
}

/** Records what passes through the recording's `bus`, which stands in front of any other. */
export function recordBus(bus: Bus, path: string, machine: MachineSettings): Recording {
  const writer = new TraceWriter(path, { machine, simulated: false, interrupts: bus.pmi !== undefined, faults: [] });
  return { bus: new TappedBus(bus, writer.write), close: () => writer.close() };
}

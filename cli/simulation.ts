import { type Driver, openDriver } from '../driver/driver';
import type { Bus } from '../pmu/bus';
import { SimulatedMachine } from '../sim/machine';
import type { MachineSettings } from '../testbed/trace/header';
import { recordBus, recordMachine } from '../testbed/trace/record';
import { type CommonOptions, type Invocation, machineName } from './options';

/** The machine that the options describe. Given the invocation, it is recorded until the command ends, if `--trace` asks. */
export function machineFrom(options: CommonOptions, invocation?: Invocation): SimulatedMachine {
  const { workload, seed, fault: faults, trace } = options;
  const machine = new SimulatedMachine(machineName(options), {
    workload,
    seed,
    faults,
    eventsFiles: options.eventsFile,
  });
  if (invocation && trace !== undefined) {
    const recording = recordMachine(machine, trace, { workload, seed, faults });
    invocation.atEnd(() => recording.close());
  }
  return machine;
}

/** A host's bus, recorded until the command ends if `--trace` asks. `describe` gives the host as a machine file would. */
export function tracedBus(
  bus: Bus,
  { trace }: CommonOptions,
  invocation: Invocation,
  describe: () => MachineSettings,
): Bus {
  if (trace === undefined) return bus;
  const recording = recordBus(bus, trace, describe());
  invocation.atEnd(() => recording.close());
  return recording.bus;
}

export const driverFor = (machine: SimulatedMachine, options: CommonOptions): Driver =>
  openDriver(machine.bus, { eventsFiles: options.eventsFile });

export const headingFor = (machine: SimulatedMachine, { workload = 'mixed' }: CommonOptions): string =>
  `simulated ${machine.name}, workload ${workload}`;

import { type Driver, openDriver } from '../driver';
import type { Bus } from '../pmu/bus/bus';
import { SimulatedMachine } from '../sim';
import type { MachineSettings } from '../machines/load-machine';
import { recordBus, recordMachine } from '../testbed/trace/record';
import type { Warn } from '../testbed/trace/trace';
import { protectInputs } from './overwriting';
import { machineName } from './machine-option';
import type { Invocation } from './invocation';
import type { CommonOptions } from './options';

/** Builds the machine that the options describe. With an invocation and `--trace`, it also records the machine. */
export function machineFrom(
  options: CommonOptions & { readonly event?: string[] },
  invocation?: Invocation,
): SimulatedMachine {
  const { workload, seed, fault: faults, trace } = options;
  // Checked again here, because a script's own options may name more files.
  protectInputs(options);
  const machine = new SimulatedMachine(machineName(options), {
    workload,
    seed,
    faults,
    eventsFiles: options.eventsFile,
  });
  if (invocation && trace !== undefined) {
    const recording = recordMachine(machine, trace, options.event);
    invocation.atEnd(() => recording.close());
  }
  return machine;
}

/** Records a host's bus if `--trace` was given. `describe` returns the machine settings for the trace's header. */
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

/** Prints warnings about a trace that can still be read. */
export const warningsTo =
  ({ err }: Invocation): Warn =>
  (message) => {
    err.line(`pmulab: warning: ${message}`);
    err.flush();
  };

import { type Driver, openDriver } from '../driver/driver';
import { SimulatedMachine } from '../sim/machine';
import { type CommonOptions, machineName } from './options';

export const machineFrom = (options: CommonOptions): SimulatedMachine =>
  new SimulatedMachine(machineName(options), {
    workload: options.workload,
    seed: options.seed,
    faults: options.fault,
    eventsFiles: options.eventsFile,
  });

export const driverFor = (machine: SimulatedMachine, options: CommonOptions): Driver =>
  openDriver(machine.bus, { eventsFiles: options.eventsFile });

export const headingFor = (machine: SimulatedMachine, { workload = 'mixed' }: CommonOptions): string =>
  `simulated ${machine.name}, workload ${workload}`;

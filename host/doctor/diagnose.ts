import { discover, type Discovery, NoPmuError } from '../../driver';
import { DriverError } from '../../base/driver-error';
import {
  DeviceBus,
  HostBusError,
  ifPossible,
  listedCpus,
  type HostProcessor,
  processorOf,
  type System,
  type RefusalCause,
  TooManyFilesError,
} from '../../driver/linux';
import { BusError } from '../../pmu/bus/bus';
import { hostWritePredictor } from '../write-predictor';
import { type Obstacle, ofDevices, ofKernel, ofOtherRuns, ofProcessor, PASS_PMU_THROUGH } from './obstacles';
import { type UnitAvailability, availabilityOf } from './availability';

export interface Diagnosis {
  readonly processor: HostProcessor | undefined;
  readonly onlineCpus: readonly number[];
  /** Absent, like `msrDriver`, if CPUID cannot be read or shows no PMU. */
  readonly machine?: Discovery;
  readonly msrDriver?: string;
  readonly units: readonly UnitAvailability[];
  readonly obstacles: readonly Obstacle[];
}

const FIXES: Record<RefusalCause | 'open-files' | 'hypervisor' | 'access', string> = {
  allowlist: 'pmulab allowlist --machine host --any-state -e EVENTS | sudo tee /dev/cpu/msr_allowlist',
  koffi: 'npm install koffi',
  memory: "add 'iomem=relaxed' to the kernel's command line, and reboot",
  permissions: 'sudo pmulab …',
  'open-files': 'ulimit -n "$(ulimit -Hn)"',
  hypervisor: PASS_PMU_THROUGH,
  access: 'sudo dmesg | tail  # may say more',
};

function causeOf(error: Error): keyof typeof FIXES {
  if (error instanceof TooManyFilesError) return 'open-files';
  if (error instanceof NoPmuError) return 'hypervisor';
  return (error instanceof HostBusError ? error.refusalCause : undefined) ?? 'access';
}

function obstacleFor(error: Error): Obstacle {
  const name = causeOf(error);
  return { name, blocks: true, message: error.message, fix: FIXES[name] };
}

/** Tries each unit without writing, and adds the obstacles that the `known` ones do not explain. */
function examine(
  system: System,
  devices: DeviceBus,
  cpu: number,
  known: readonly Obstacle[],
): Omit<Diagnosis, 'processor' | 'onlineCpus'> {
  const isExplained = ({ name }: Obstacle): boolean => known.some((each) => each.blocks && each.name === name);
  try {
    const machine = discover(devices);
    machine.topology.all();
    devices.closeCpuidFiles();
    const predictWrite = hostWritePredictor(system, devices);
    const units = machine.part.units.map((unit) => availabilityOf(devices, predictWrite, machine, unit));
    const more = units.flatMap(({ refusal }) => (refusal ? [obstacleFor(refusal)] : []));
    const isNew = (obstacle: Obstacle, index: number): boolean =>
      more.findIndex(({ name }) => name === obstacle.name) === index &&
      !isExplained(obstacle) &&
      !(obstacle.name === 'access' && known.some(({ blocks }) => blocks));
    return {
      machine,
      msrDriver: ifPossible(() => devices.msrDriver(cpu)),
      units,
      obstacles: [...known, ...more.filter(isNew)],
    };
  } catch (error) {
    if (!(error instanceof BusError || error instanceof DriverError)) throw error;
    return { units: [], obstacles: known.some(({ blocks }) => blocks) ? known : [...known, obstacleFor(error)] };
  }
}

/** Finds out what this user could count here, and what prevents the rest. No file is opened for writing. */
export function diagnose(system: System): Diagnosis {
  const processor = processorOf(system);
  const onlineCpus = ifPossible(() => listedCpus(system, 'online')) ?? [];
  const [cpu = 0] = onlineCpus;
  if (!processor) return { processor, onlineCpus, units: [], obstacles: [...ofProcessor(processor)] };
  const devices = new DeviceBus(system, 'read');
  try {
    const known = [
      ...ofProcessor(processor),
      ...ofDevices(system, devices, cpu),
      ...ofKernel(system, devices, cpu),
      ...ofOtherRuns(system),
    ];
    return { processor, onlineCpus, ...examine(system, devices, cpu, known) };
  } finally {
    devices.close();
  }
}

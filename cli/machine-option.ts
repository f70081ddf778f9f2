import { builtInNames } from '../base/input/fixtures';
import { InputError } from '../base/input/input-error';
import type { MachineChoice, MachineSettings } from '../machines/load-machine';
import { type CommonOptions, isHost } from './options';

export function machineName({ machine }: CommonOptions): string {
  if (machine !== undefined) return machine;
  throw new InputError(`--machine is required; choose a machine file or one of ${builtInNames('machine').join(', ')}`);
}

// Loaded on demand, because it brings in the whole Linux driver.
const hostSettings = (): MachineSettings => (require('./host') as typeof import('./host')).hostSettings();

/** For a command that touches no register. `--machine host` then means a machine file that describes this host. */
export const machineChoice = (options: CommonOptions): MachineChoice =>
  isHost(options) ? hostSettings() : machineName(options);

/** Like `machineChoice`, for a command that passes its options on. */
export const withHostSimulated = <T extends CommonOptions>(options: T): T =>
  isHost(options) ? { ...options, machine: JSON.stringify(hostSettings()) } : options;

import { hostSettings } from './host';
import { type CommonOptions, isHost } from './options';

/** For a command that touches no register: `--machine host` becomes a simulation of this host. */
export const withHostSimulated = <T extends CommonOptions>(options: T): T =>
  isHost(options) ? { ...options, machine: JSON.stringify(hostSettings()) } : options;

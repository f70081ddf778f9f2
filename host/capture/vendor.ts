import type { Discovery } from '../../driver';
import type { Bus } from '../../pmu/bus/bus';
import type { ClockName } from '../../pmu/unit';
import type { MachineSettings } from '../../machines/load-machine';
import type { TopologyHints } from './topology';

/** The machine that is being captured. */
export interface CaptureSource {
  readonly bus: Bus;
  readonly machine: Discovery;
  /** The first CPU that is online. */
  readonly cpu: number;
  /** Records where the file will differ from the machine. */
  note(text: string): void;
}

/** The keys of a machine file that are particular to one vendor. */
export interface VendorCapture {
  readonly hints: TopologyHints;
  /** The keys on which CPUID's answers depend. */
  readonly identity: MachineSettings;
  uncore(sockets: number): MachineSettings;
  /** The clocks whose frequency can be read from a register, in MHz. */
  readonly statedClocks: Partial<Record<ClockName, () => number>>;
}

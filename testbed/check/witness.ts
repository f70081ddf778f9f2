import { lowBits } from '../../base/numbers';
import type { Site } from '../../pmu/register-def';
import type { Cpu } from '../../pmu/topology';
import type { SimulatedMachine } from '../../sim/machine';
import type { Platform } from '../../machines/machine-spec';

/** What a model can tell that traffic does not show. */
export interface Witness {
  readonly platform: Platform;
  readonly startNs: bigint;
  /** The faults that it was given, by name. */
  hasFault(name: string): boolean;
  /** What a register held when the traffic began, its write-only state included. */
  atStart(cpu: Cpu, site: Site): bigint;
  /** Present while the model runs alongside the checker. */
  readonly live?: {
    held(cpu: Cpu, site: Site): bigint;
    /** What a counter has really gained since it was last written, had it no top. */
    gained(cpu: Cpu, site: Site): bigint | undefined;
  };
}

function heldBy(machine: SimulatedMachine, cpu: Cpu, site: Site): bigint {
  const device = machine.deviceAt(cpu, site);
  const read = device.read(site);
  // A dead box in PCI space reads as all ones, and holds nothing.
  if (site.space === 'pci' && read === lowBits(site.layout.width)) return 0n;
  return read | (device.get(site) & (site.layout.fields.freeze?.mask ?? 0n));
}

/** For traffic that began on a machine just like this one, which must not run. */
export const witnessOfStart = (start: SimulatedMachine): Witness => ({
  platform: start.platform,
  startNs: start.bus.clock.nowNs(),
  hasFault: (name) => start.faults.has(name),
  atStart: (cpu, site) => heldBy(start, cpu, site),
});

/** For a machine's traffic from now on. */
export function liveWitness(machine: SimulatedMachine): Witness {
  // Traffic is heard after the fact, when a write has already replaced what was there. So a copy keeps the start.
  const start = machine.twin();
  start.restore(machine.snapshot());
  return {
    ...witnessOfStart(start),
    live: {
      held: (cpu, site) => heldBy(machine, cpu, site),
      gained: (cpu, site) => machine.deviceAt(cpu, site).counterAt(site)?.save().trueCount,
    },
  };
}

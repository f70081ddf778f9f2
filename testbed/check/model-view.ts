import { lowBits } from '../../base/numbers';
import type { RegisterDef } from '../../pmu/register-def';
import type { Cpu } from '../../pmu/topology';
import type { SimulatedMachine } from '../../sim';
import type { MachineSpec } from '../../machines/machine-spec';

/** What the checker can ask the model, beyond what the traffic shows. */
export interface ModelView {
  readonly spec: MachineSpec;
  readonly startNs: bigint;
  hasFault(name: string): boolean;
  /** What a register held when the traffic began, its write-only state included. */
  atStart(cpu: Cpu, register: RegisterDef): bigint;
  /** Present while the model runs alongside the checker. */
  readonly live?: {
    held(cpu: Cpu, register: RegisterDef): bigint;
    /** What a counter has gained since it was last written, ignoring its width. */
    gained(cpu: Cpu, register: RegisterDef): bigint | undefined;
  };
}

function heldBy(machine: SimulatedMachine, cpu: Cpu, register: RegisterDef): bigint {
  const device = machine.deviceAt(cpu, register);
  const read = device.read(register);
  // A dead box in PCI or memory space reads as all ones, and holds nothing.
  if (register.space && !register.layout.writesFault && read === lowBits(register.layout.width)) return 0n;
  return read | (device.get(register) & register.layout.hiddenFreezeMask);
}

/** A view for traffic that began on a machine in the same state as `start`. That machine must not run. */
export const startView = (start: SimulatedMachine): ModelView => ({
  spec: start.spec,
  startNs: start.bus.clock.nowNs(),
  hasFault: (name) => start.faults.has(name),
  atStart: (cpu, register) => heldBy(start, cpu, register),
});

/** A view for a running machine's traffic from now on. */
export function liveView(machine: SimulatedMachine): ModelView {
  // A write is reported after it has replaced the old value, so a copy of the machine keeps the initial values.
  const start = machine.twin();
  start.restore(machine.snapshot());
  return {
    ...startView(start),
    live: {
      held: (cpu, register) => heldBy(machine, cpu, register),
      gained: (cpu, register) => machine.deviceAt(cpu, register).counterAt(register)?.save().trueCount,
    },
  };
}

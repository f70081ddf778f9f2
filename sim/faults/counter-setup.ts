// Programs a counter on behalf of a fault that simulates another owner.

import { present } from '../../base/collections';
import { bitAt, withBits } from '../../base/numbers';
import { parseEvent } from '../../events/parse-event';
import type { Bus } from '../../pmu/bus/bus';
import type { CounterRoles, RegisterBits } from '../../pmu/roles';
import { controlFor } from '../../pmu/unit';
import type { FaultContext } from './fault';

/** A core counter, and what its owner writes to its control. */
export interface CounterSetup extends CounterRoles {
  readonly value: bigint;
  /** The bits of `value` that make the counter count. */
  readonly enable: bigint;
}

/** A core counter's bit in the global registers, or the bit of its number on a part that has none. */
export const globalBit = ({ overflowBits, index }: CounterRoles): bigint => overflowBits[0]?.mask ?? bitAt(index);

/** The control that counts a generic event in both rings on a general counter. */
export function generalControl({ catalog, spec }: FaultContext, event: 'cycles' | 'instructions'): bigint {
  const { core } = spec.part;
  const { config } = parseEvent(catalog, event);
  const general = core.fixed?.find((fixed) => fixed.config === config)?.general ?? config;
  return controlFor(core, general, { usr: true, os: true });
}

export function countingCycles(context: FaultContext, counter: CounterRoles, interrupts: boolean): CounterSetup {
  const { enable, int } = context.spec.part.core.control.fields;
  const { control, isFixed } = counter;
  const select = generalControl(context, 'cycles');
  return {
    ...counter,
    value: control.fromEventSelect(interrupts ? select | present(int).mask : select),
    enable: isFixed ? control.fromEventSelect(select) : present(enable).mask,
  };
}

/** Linux puts its watchdog on the fixed counter of cycles, or else on the first general counter. */
export function watchdogSetup(context: FaultContext, { counters } = context.roles.core): CounterSetup {
  const { fixed = [], control } = context.spec.part.core;

  const cycles = control.fields.event.readWide(generalControl(context, 'cycles'));
  const counter = counters.find(({ isFixed, index }) => isFixed && fixed[index]?.general === cycles) ?? counters[0];
  return countingCycles(context, present(counter), true);
}

export function writeBits(bus: Bus, cpu: number, { def: { address }, mask }: RegisterBits, value: bigint): void {
  bus.writeMsr(cpu, address, withBits(bus.readMsr(cpu, address), value, mask));
}

/** Starts a counter as a careful owner would, leaving the other counters' bits as they are. */
export function startCounter({ roles }: FaultContext, bus: Bus, cpu: number, setup: CounterSetup): void {
  const bit = globalBit(setup);
  const { globalControl, globalStatus, statusClear } = roles;
  if (statusClear) bus.writeMsr(cpu, statusClear.address, bit | present(globalStatus).layout.freezeMask);
  writeBits(bus, cpu, setup.control, setup.value);
  if (globalControl) writeBits(bus, cpu, { def: globalControl, mask: bit }, bit);
}

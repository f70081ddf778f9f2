import { parseEvent } from '../../events/parse-event';
import { present } from '../../base/collections';
import { bitAt } from '../../base/numbers';
import type { Bus } from '../../pmu/bus/bus';
import type { RegisterDef } from '../../pmu/register-def';
import { controlFor } from '../../pmu/unit';
import type { Seat } from './core-map';
import type { FaultContext } from './fault';

/** The control that counts core cycles in both rings on a general counter. */
export function cyclesControl({ catalog, spec }: FaultContext): bigint {
  const { core } = spec.part;
  const { config } = parseEvent(catalog, 'cycles');
  const general = core.fixed?.find((fixed) => fixed.config === config)?.general ?? config;
  return controlFor(core, general, { usr: true, os: true });
}

export function generalCycles(stage: FaultContext, index: number, interrupt: boolean): Seat {
  const { control, count } = present(stage.core.general[index]);
  const { enable, int } = stage.spec.part.core.control.fields;
  const value = cyclesControl(stage) | (interrupt ? present(int).mask : 0n);
  return { control, count, mask: -1n, value, enable: present(enable).mask, globalBit: bitAt(index) };
}

/** Where Linux puts its watchdog: on the fixed counter of cycles, or else the first general one. */
export const watchdogSeat = (stage: FaultContext): Seat =>
  stage.core.fixedCycles(true) ?? generalCycles(stage, 0, true);

export function writeBits(bus: Bus, cpu: number, { address }: RegisterDef, mask: bigint, value: bigint): void {
  bus.writeMsr(cpu, address, (bus.readMsr(cpu, address) & ~mask) | (value & mask));
}

/** Starts a counter as a careful owner would, leaving the others' bits as they are. */
export function occupy({ core }: FaultContext, bus: Bus, cpu: number, seat: Seat): void {
  bus.writeMsr(cpu, core.statusReset.address, seat.globalBit | (core.frozen?.mask ?? 0n));
  writeBits(bus, cpu, seat.control, seat.mask, seat.value);
  writeBits(bus, cpu, core.globalControl, seat.globalBit, seat.globalBit);
}

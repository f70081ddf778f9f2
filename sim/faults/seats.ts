import { parseEvent } from '../../events/syntax/parse-event';
import { present } from '../../base/collections';
import { bitAt } from '../../base/numbers';
import type { Bus } from '../../pmu/bus/bus';
import type { Site } from '../../pmu/register-def';
import { controlFor } from '../../pmu/unit';
import type { Seat } from './core-map';
import type { Stage } from './fault';

/** The control that counts core cycles in both rings on a general counter. */
export function cyclesControl({ catalog, platform }: Stage): bigint {
  const { core } = platform.part;
  const { config } = parseEvent(catalog, 'cycles');
  const general = core.fixed?.find((fixed) => fixed.config === config)?.general ?? config;
  return controlFor(core, general, { usr: true, os: true });
}

export function generalCycles(stage: Stage, index: number, interrupt: boolean): Seat {
  const { control, count } = present(stage.core.general[index]);
  const { enable, int } = stage.platform.part.core.control.fields;
  const value = cyclesControl(stage) | (interrupt ? present(int).mask : 0n);
  return { control, count, mask: -1n, value, enable: present(enable).mask, globalBit: bitAt(index) };
}

/** Where Linux puts its watchdog: on the fixed counter of cycles, or else the first general one. */
export const watchdogSeat = (stage: Stage): Seat => stage.core.fixedCycles(true) ?? generalCycles(stage, 0, true);

export function writeBits(bus: Bus, cpu: number, { address }: Site, mask: bigint, value: bigint): void {
  bus.writeMsr(cpu, address, (bus.readMsr(cpu, address) & ~mask) | (value & mask));
}

/** Starts a counter as a careful owner would, leaving the others' bits as they are. */
export function occupy({ core }: Stage, bus: Bus, cpu: number, seat: Seat): void {
  bus.writeMsr(cpu, core.statusReset.address, seat.globalBit | (core.frozen?.mask ?? 0n));
  writeBits(bus, cpu, seat.control, seat.mask, seat.value);
  writeBits(bus, cpu, core.globalControl, seat.globalBit, seat.globalBit);
}

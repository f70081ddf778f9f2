import { NS_PER_SECOND, parsePositiveDurationNs } from '../../base/duration';
import { InputError } from '../../base/input/input-error';
import { lowBits, smaller } from '../../base/numbers';
import type { Cpu } from '../../pmu/topology';
import { apicCounterEntry } from '../../pmu/x86';
import { everyMachine, type FaultKind } from './fault';
import { afterAccess, shortly, strikeOnce, watchEnables } from './moments';
import { generalCycles, occupy, watchdogSeat, writeBits } from './seats';

/** Linux's `watchdog_thresh`. */
const WATCHDOG_PERIOD_NS = 10n * NS_PER_SECOND;
const SHORTEST_WATCHDOG_PERIOD_NS = 100_000n;

export const nmiWatchdog: FaultKind = {
  name: 'nmi-watchdog',
  value: 'PERIOD',
  description: "Linux's watchdog counts cycles on every CPU, and takes an interrupt each period (10s)",
  appliesTo: everyMachine,
  inject(stage, value) {
    const { spec, core, rng } = stage;
    const periodNs = value === undefined ? WATCHDOG_PERIOD_NS : parsePositiveDurationNs(value);
    if (periodNs < SHORTEST_WATCHDOG_PERIOD_NS) throw new InputError('the period is 100us at least');
    const { ticksPerNs, ticksPerCycle } = spec.timebase;
    const { width } = spec.part.core;
    const period = smaller((periodNs * ticksPerNs) / ticksPerCycle.core, lowBits(width - 1));
    const [bus, seat] = [stage.busFor(this.name), watchdogSeat(stage)];
    const load = ({ id }: Cpu, cycles: bigint): void =>
      bus.writeMsr(id, seat.count.address, BigInt.asUintN(width, -cycles));
    stage.host.switchWatchdog = (isOn) => {
      if (isOn === (stage.host.watchdogBit !== undefined)) return;
      stage.host.watchdogBit = isOn ? seat.globalBit : undefined;
      for (const cpu of spec.online.filter(({ id }) => !stage.hardware.hooks.offlineSince.has(id))) {
        if (isOn) {
          load(cpu, rng.between(1n, period));
          occupy(stage, bus, cpu.id, seat);
        } else {
          writeBits(bus, cpu.id, seat.control, seat.control === core.general[0]?.control ? seat.enable : seat.mask, 0n);
        }
      }
    };
    stage.host.switchWatchdog(true);
    stage.onInterrupt((cpu) => {
      if (stage.host.watchdogBit === undefined) return;
      if ((bus.readMsr(cpu.id, core.globalStatus.address) & seat.globalBit) === 0n) return;
      // The kernel does not know of direct writes, and puts its own programming back.
      load(cpu, period);
      occupy(stage, bus, cpu.id, seat);
      writeBits(bus, cpu.id, apicCounterEntry, apicCounterEntry.layout.fields.masked.mask, 0n);
    });
  },
};

export const firmwareCounter: FaultKind = {
  name: 'firmware-counter',
  description: 'Firmware keeps one counter of every CPU, and soon takes it back if it is overwritten',
  appliesTo: everyMachine,
  inject(stage) {
    const { core, rng, spec, registers, hardware } = stage;
    const seats = [...core.general.keys()].map((index) => generalCycles(stage, index, false));
    // The watchdog's counter is left to it, so that the two faults combine.
    const seat = rng.pick(seats.filter(({ control }) => control !== watchdogSeat(stage).control));
    const bus = stage.busFor('firmware');
    for (const { id } of spec.online) occupy(stage, bus, id, seat);
    const due = new Set<number>();
    afterAccess(stage, (access) => {
      if (access.space !== 'msr' || access.value === undefined || due.has(access.cpu)) return;
      const { cpu } = access;
      if (registers.readMsr(cpu, seat.control.address) === seat.value) return;
      due.add(cpu);
      stage.after(shortly(stage), () => {
        due.delete(cpu);
        if (!hardware.hooks.offlineSince.has(cpu)) occupy(stage, bus, cpu, seat);
      });
    });
  },
};

export const foreignRewrite: FaultKind = {
  name: 'foreign-rewrite',
  value: 'TIME',
  repeatable: true,
  waits: true,
  description: 'In mid-run, another program takes a running counter for its own event',
  permitsRefusing: 'any-event',
  appliesTo: everyMachine,
  inject(stage, value) {
    const bus = stage.busFor('other-program');
    const book = strikeOnce(stage, value, () => {
      const targets = running().filter(({ def }) => def.layout.fields.event !== undefined || !def.counter);
      if (targets.length === 0) return;
      const { cpu, def, access, held, globalBits } = stage.rng.pick(targets);
      stage.strike();
      const { event, int } = def.layout.fields;
      // A programmable counter gets another event, and a fixed one other rings.
      const theirs = event
        ? event.write(held, event.read(held) === 1 ? 2 : 1) & ~(int?.mask ?? 0n)
        : stage.core.withOtherRings(held, globalBits);
      if (access.space === 'pci') bus.writePci(access.pciFunction, def.address, theirs & lowBits(32));
      else bus.writeMsr(cpu.id, def.address, theirs);
    });
    const running = watchEnables(stage, book);
  },
};

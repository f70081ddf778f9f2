import { readRegister, RegisterIo, type RegisterStep, UndoLog, writeRegister } from '../../driver';
import { DriverError } from '../../base/driver-error';
import { hex } from '../../base/numbers';
import { type Bus, BusError, type CpuidResult } from '../../pmu/bus/bus';
import type { Target } from '../../pmu/bus/target';
import { type ProbedCounter, hasOtherOwner } from './counters';

/** Long enough for every clock to tick, and for a sleeping CPU to be seen awake. */
const WAIT_MS = 1;

/** A machine on which experiments run: the host, or the model. */
export interface ProbedMachine {
  readonly bus: Bus;
  pause(ms: number): void;
  /** Puts back all that has been written. */
  undo(): void;
}

/** What an experiment does to a machine. Its findings are words, so that two machines can agree on them. */
export class Prober {
  private readonly registers: RegisterIo;

  constructor(private readonly machine: ProbedMachine) {
    // The driver keeps books for each bus. They go with this view of it, since the machine does its own undoing.
    this.registers = new RegisterIo(Object.create(machine.bus) as Bus);
  }

  /** Leaves a counter stopped and zeroed, with nothing above it in the way. */
  claim(counter: ProbedCounter): void {
    const { driver, slot } = counter;
    const seat = { slot, needs: [] };
    this.run([...driver.claim(slot), ...driver.load(seat, 0n)]);
    this.run([...(driver.open?.([]) ?? []), ...(driver.unfreeze?.(hasOtherOwner(counter)) ?? [])]);
    if (driver.hiddenFreeze) this.registers.pulse(driver.hiddenFreeze.unfreeze);
    if (!driver.gates(seat).every((gate) => this.registers.holds(gate)))
      throw new DriverError('another owner has frozen its counters');
  }

  cpuid({ driver }: ProbedCounter, leaf: number): CpuidResult {
    return this.machine.bus.cpuid(driver.box.home.id, leaf);
  }

  read(place: Target): bigint {
    return readRegister(this.machine.bus, place);
  }

  write(place: Target, value: bigint): void {
    writeRegister(this.machine.bus, place, value);
  }

  /** For setting an experiment up. A step that has no effect is an error. */
  run(steps: readonly RegisterStep[]): void {
    new UndoLog(this.registers).run(steps);
  }

  wait(): void {
    this.machine.pause(WAIT_MS);
  }

  /** What a register reads after a write to it, or to `through`. */
  readBack(place: Target, value: bigint, through = place): string {
    return orFault(() => {
      this.write(through, value);
      return `reads ${hex(this.read(place))}`;
    });
  }

  describeCounting(count: Target): string {
    const before = this.read(count);
    this.wait();
    return this.read(count) === before ? 'stands still' : 'counts';
  }

  describeBits(place: Target, mask: bigint): string {
    return this.read(place) & mask ? 'set' : 'clear';
  }
}

/** A #GP is a finding. Any other refusal means that the experiment cannot be made. */
export function orFault(observe: () => string): string {
  try {
    return observe();
  } catch (error) {
    if (error instanceof BusError && error.code === 'EIO') return '#GP';
    throw error;
  }
}

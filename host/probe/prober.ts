import { type Placement, readRegister, RegisterIo, type RegisterStep, UndoLog, writeRegister } from '../../driver';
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
  /** Restores all that has been written. */
  undo(): void;
}

/** What an experiment can do with one counter. Observations are words, so that two machines can be compared exactly. */
export class Prober {
  private readonly registers: RegisterIo;

  constructor(
    private readonly machine: ProbedMachine,
    private readonly counter: ProbedCounter,
  ) {
    // The driver keeps state for each bus object, which `machine.undo` would outdate. So each prober has an object of its own.
    this.registers = new RegisterIo(Object.create(machine.bus) as Bus);
  }

  /** Leaves the counter stopped and zeroed, with no global control or freeze that would keep it from counting. */
  claim(): void {
    const { driver, slot } = this.counter;
    const counterSlot = { slot, needs: [] };
    this.run([...driver.claim(slot), ...driver.load(counterSlot, 0n)]);
    this.run([...(driver.open?.([]) ?? []), ...(driver.unfreeze?.(hasOtherOwner(this.counter)) ?? [])]);
    if (driver.hiddenFreeze) this.registers.pulse(driver.hiddenFreeze.unfreeze);
    if (!driver.gates(counterSlot).every((gate) => this.registers.holds(gate)))
      throw new DriverError('another owner has frozen its counters');
  }

  start(placement: Placement): void {
    this.run(this.counter.driver.start(placement, false));
  }

  cpuid(leaf: number): CpuidResult {
    return this.machine.bus.cpuid(this.counter.driver.box.home.id, leaf);
  }

  read(target: Target): bigint {
    return readRegister(this.machine.bus, target);
  }

  write(target: Target, value: bigint): void {
    writeRegister(this.machine.bus, target, value);
  }

  /** Runs the steps that set an experiment up. A step that has no effect throws. */
  run(steps: readonly RegisterStep[]): void {
    new UndoLog(this.registers).run(steps);
  }

  wait(): void {
    this.machine.pause(WAIT_MS);
  }

  /** What a register reads after a write to it, or to `through`. */
  readBack(target: Target, value: bigint, through = target): string {
    return orFault(() => {
      this.write(through, value);
      return `reads ${hex(this.read(target))}`;
    });
  }

  describeCounting(count = this.counter.count.target): string {
    const before = this.read(count);
    this.wait();
    return this.read(count) === before ? 'stands still' : 'counts';
  }

  describeBits(target: Target, mask: bigint): string {
    return this.read(target) & mask ? 'set' : 'clear';
  }
}

/** A #GP is an observation. Any other refusal means that the experiment cannot run. */
export function orFault(observe: () => string): string {
  try {
    return observe();
  } catch (error) {
    if (error instanceof BusError && error.code === 'EIO') return '#GP';
    throw error;
  }
}

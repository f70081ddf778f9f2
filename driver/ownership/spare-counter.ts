import type { BoxDriver, CounterChoice, CountRegister } from '../boxes/box-driver';
import { hasCode, isRecoverable } from '../registers/failures';
import type { RegisterIo } from '../registers/register-io';
import type { RegisterWrite } from '../registers/steps';
import { startValueOf, wasWritten } from './count-writes';
import { CounterReservation, releaseAll } from './counter-reservation';

/** A count that was read at some moment between `fromNs` and `toNs`. */
export interface SpareReading {
  readonly count: bigint;
  readonly fromNs: bigint;
  readonly toNs: bigint;
}

/** A counter that the driver runs for itself, to check the counts that it was asked for. */
export class SpareCounter {
  readonly countRegister: CountRegister;
  last: SpareReading = { count: 0n, fromNs: 0n, toNs: 0n };
  private isIntact = true;
  private readonly reservation: CounterReservation;
  private readonly gates: readonly RegisterWrite[];

  private constructor(
    readonly driver: BoxDriver,
    config: CounterChoice[1],
    private readonly registers: RegisterIo,
  ) {
    this.reservation = new CounterReservation(driver, registers);
    this.countRegister = driver.countRegister(config);
    this.gates = driver.gates(config);
  }

  /** Starts the first of these counters that is free and works. It calls `onForbidden` if it may not write at all. */
  static start(
    choices: Iterable<CounterChoice>,
    registers: RegisterIo,
    onForbidden?: () => void,
  ): SpareCounter | undefined {
    const failed = new Set<BoxDriver>();
    for (const [driver, config] of choices) {
      if (failed.has(driver)) continue;
      const counter = new SpareCounter(driver, config, registers);
      const { reservation } = counter;
      let isRunning = false;
      try {
        if (!reservation.freeSlots().includes(config.slot)) continue;
        // The counter needs no filter, and the run's own events in this box may have set one.
        reservation.open({ leavesFilters: true });
        // A freeze stays if another owner has a counter in the box.
        if (counter.gates.every((gate) => registers.holds(gate))) {
          reservation.claim(config.slot);
          reservation.start(config, startValueOf(counter.countRegister));
          counter.last = counter.peek();
          isRunning = true;
          return counter;
        }
      } catch (error) {
        if (!isRecoverable(error)) throw error;
        // Under lockdown, every other box would refuse too.
        if (hasCode(error, 'EPERM')) {
          onForbidden?.();
          return undefined;
        }
      } finally {
        if (!isRunning) counter.release();
      }
      failed.add(driver);
    }
    return undefined;
  }

  peek(): SpareReading {
    const { clock } = this.registers.bus;
    return { fromNs: clock.nowNs(), count: this.registers.read(this.countRegister.ref), toNs: clock.nowNs() };
  }

  /** Returns the increase since the last call, or undefined once someone has taken, stopped or written the counter. */
  advance(): bigint | undefined {
    if (!this.isIntact) return undefined;
    const { last, countRegister } = this;
    const now = (this.last = this.peek());
    this.isIntact =
      this.reservation.dropStolen().length === 0 &&
      this.gates.every((gate) => this.registers.holds(gate)) &&
      !wasWritten(countRegister, last.count, now.count, now.toNs - last.fromNs);
    return this.isIntact ? BigInt.asUintN(countRegister.width, now.count - last.count) : undefined;
  }

  release(): void {
    releaseAll([this.reservation]);
  }
}

import { DriverError } from '../../base/driver-error';
import { bitsAt } from '../../base/numbers';
import type { Box } from '../../pmu/unit';
import type { BoxDriver, InterruptControl } from '../boxes/box-driver';
import type { CounterReservation } from '../ownership/counter-reservation';
import { unlessRefused } from '../registers/failures';
import type { RegisterIo } from '../registers/register-io';
import { type RegisterWrite } from '../registers/steps';

/**
 * The hardware's freeze on PMI, for one box. It would stop other owners' counters, so it is used only if there are
 * none.
 */
export class FreezeOnPmi {
  /** Whether an overflow may freeze the box, or may have done so. */
  isPossible = false;
  private isOurs = false;
  private othersSlots: readonly number[] = [];

  constructor(
    private readonly interrupts: InterruptControl,
    private readonly reservation: CounterReservation,
    private readonly registers: RegisterIo,
  ) {}

  /** Returns the write that turns the freeze on or off, if we may change it. Call this before claiming any counter. */
  decide(isWanted: boolean): RegisterWrite[] {
    const { freezeSwitch } = this.interrupts;
    const { box, hiddenFreeze } = this.reservation.driver;
    const other = freezeSwitch || hiddenFreeze ? this.boxWithOtherOwner() : undefined;
    if (hiddenFreeze && other) {
      throw new DriverError(
        `${box.name} cannot be sampled: an overflow would freeze the counter that another owner has in ${other.box.name}`,
      );
    }
    if (!freezeSwitch) this.isPossible = hiddenFreeze !== undefined;
    else if (other) this.isPossible = this.registers.holds(freezeSwitch);
    else this.isPossible = this.isOurs = isWanted;
    return freezeSwitch && !other ? [isWanted ? freezeSwitch : { ...freezeSwitch, value: 0n }] : [];
  }

  /** Records the global control, which a freeze will clear. Call this whenever the box is known not to be frozen. */
  remember(): void {
    const { wipedByFreeze: ref } = this.interrupts;
    if (!ref || !this.isPossible) return;
    this.registers.shared.lastKnown.set(ref.key, this.registers.read(ref));
    this.othersSlots = this.reservation.driver.taken(this.registers.readForeign);
  }

  /**
   * Sets again the other owners' enable bits that a freeze cleared, including those of counters started since
   * `remember`.
   */
  restoreOthersEnables(): void {
    const { registers, reservation } = this;
    const { wipedByFreeze: ref } = this.interrupts;
    if (!ref || !this.isPossible || registers.read(ref) !== 0n) return;
    const started = reservation.driver.taken(registers.readForeign).filter((slot) => !this.othersSlots.includes(slot));
    const before = registers.shared.lastKnown.get(ref.key) ?? 0n;
    registers.set({ ref, value: (before | bitsAt(started)) & ~bitsAt(reservation.slots), mayNotReadBack: true });
  }

  /** Turns the freeze off if it would stop a run that is opening the box `opened`, or by default any other owner. */
  disableIfShared(opened?: Box): void {
    const { freezeSwitch } = this.interrupts;
    if (!this.isOurs || !freezeSwitch) return;
    const wouldStopOthers = opened
      ? this.interrupts.frozenWith().some(({ box }) => box.name === opened.name)
      : this.boxWithOtherOwner();
    if (!wouldStopOthers) return;
    this.isOurs = false;
    this.reservation.undoLog.run([{ ...freezeSwitch, value: 0n }]);
  }

  private boxWithOtherOwner(): BoxDriver | undefined {
    const { registers } = this;
    const hasOwner = (driver: BoxDriver): boolean =>
      [...registers.shared.holdersOf(driver.box).values()].some((runId) => runId !== registers.runId) ||
      driver.taken(registers.readForeign).length > 0;
    return this.interrupts.frozenWith().find((driver) => unlessRefused(() => hasOwner(driver)));
  }
}

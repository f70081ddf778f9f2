import { bitsAt } from '../../base/numbers';
import type { BoxDriver, InterruptControl } from '../boxes/box-driver';
import { DriverError } from '../../base/driver-error';
import { unlessRefused } from '../registers/failures';
import type { RegisterIo } from '../registers/register-io';
import { type RegisterWrite } from '../registers/steps';
import type { CounterReservation } from '../ownership/counter-reservation';

/** The hardware's freeze on overflow, for one box. It stops other owners too, so it is used only while there is none. */
export class FreezeOnPmi {
  /** Whether an overflow has frozen the box, or may yet. */
  isPossible = false;
  private isOurs = false;
  private othersSlots: readonly number[] = [];

  constructor(
    private readonly interrupts: InterruptControl,
    private readonly reservation: CounterReservation,
    private readonly registers: RegisterIo,
  ) {}

  /** Call it before the run takes any counter. */
  decide(isWanted: boolean): RegisterWrite[] {
    const { freezeSwitch } = this.interrupts;
    const { box, hiddenFreeze } = this.reservation.driver;
    const other = freezeSwitch || hiddenFreeze ? this.boxOfAnother() : undefined;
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

  /** Call it whenever the registers are known to be as they should. */
  remember(): void {
    const { wipedByFreeze: ref } = this.interrupts;
    if (!ref || !this.isPossible) return;
    this.registers.shared.tracked.set(ref.key, this.registers.read(ref));
    this.othersSlots = this.reservation.driver.taken(this.registers.readForeign);
  }

  /** Puts back the bits of others that a freeze has wiped. A counter started since we last looked had its bit set. */
  unwipe(): void {
    const { registers, reservation } = this;
    const { wipedByFreeze: ref } = this.interrupts;
    if (!ref || !this.isPossible || registers.read(ref) !== 0n) return;
    const started = reservation.driver.taken(registers.readForeign).filter((slot) => !this.othersSlots.includes(slot));
    const before = registers.shared.tracked.get(ref.key) ?? 0n;
    registers.set({ ref, value: (before | bitsAt(started)) & ~bitsAt(reservation.slots), mayNotReadBack: true });
  }

  /** Gives up the freeze for a newcomer that it would stop: the one in this box, or else any that is found. */
  makeWay(newcomer?: BoxDriver): void {
    const { freezeSwitch } = this.interrupts;
    if (!this.isOurs || !freezeSwitch) return;
    const isInTheWay = newcomer
      ? this.interrupts.frozenWith().some(({ box }) => box.name === newcomer.box.name)
      : this.boxOfAnother();
    if (!isInTheWay) return;
    this.isOurs = false;
    this.reservation.undoLog.run([{ ...freezeSwitch, value: 0n }]);
  }

  private boxOfAnother(): BoxDriver | undefined {
    const { registers } = this;
    const hasOwner = (driver: BoxDriver): boolean =>
      [...registers.shared.holdersOf(driver).values()].some((holder) => holder !== registers) ||
      driver.taken(registers.readForeign).length > 0;
    return this.interrupts.frozenWith().find((driver) =>
      unlessRefused(
        () => hasOwner(driver),
        () => false,
      ),
    );
  }
}

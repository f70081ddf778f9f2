import { bitsAt } from '../../base/numbers';
import type { BoxDriver, Interrupts } from '../box-driver';
import { DriverError } from '../driver-error';
import { unlessRefused } from '../obstacle';
import type { Registers } from '../registers/registers';
import { type Setting } from '../steps';
import type { Tenancy } from '../tenancy';

/** The hardware's freeze on overflow, for one box. It stops other owners too, so it is used only while there is none. */
export class Freezer {
  /** Whether an overflow has frozen the box, or may yet. */
  isPossible = false;
  private isOurs = false;
  private othersSlots: readonly number[] = [];

  constructor(
    private readonly interrupts: Interrupts,
    private readonly tenancy: Tenancy,
    private readonly registers: Registers,
  ) {}

  /** Call it before the run takes any counter. */
  decide(isWanted: boolean): Setting[] {
    const { freezeSwitch } = this.interrupts;
    const { box, hiddenFreeze } = this.tenancy.driver;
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
    const { wipedByFreeze: place } = this.interrupts;
    if (!place || !this.isPossible) return;
    this.registers.commons.tracked.set(place.key, this.registers.read(place));
    this.othersSlots = this.tenancy.driver.taken(this.registers.readForeign);
  }

  /** Puts back the bits of others that a freeze has wiped. A counter started since we last looked had its bit set. */
  unwipe(): void {
    const { registers, tenancy } = this;
    const { wipedByFreeze: place } = this.interrupts;
    if (!place || !this.isPossible || registers.read(place) !== 0n) return;
    const started = tenancy.driver.taken(registers.readForeign).filter((slot) => !this.othersSlots.includes(slot));
    const before = registers.commons.tracked.get(place.key) ?? 0n;
    registers.set({ place, value: (before | bitsAt(started)) & ~bitsAt(tenancy.slots), unsure: true });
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
    this.tenancy.journal.run([{ ...freezeSwitch, value: 0n }]);
  }

  private boxOfAnother(): BoxDriver | undefined {
    const { registers } = this;
    const hasOwner = (driver: BoxDriver): boolean =>
      [...registers.commons.holdersOf(driver).values()].some((holder) => holder !== registers) ||
      driver.taken(registers.readForeign).length > 0;
    return this.interrupts.frozenWith().find((driver) =>
      unlessRefused(
        () => hasOwner(driver),
        () => false,
      ),
    );
  }
}

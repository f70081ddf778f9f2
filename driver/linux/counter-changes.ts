import { readAt } from '../../pmu/bus/access';
import type { WriteTarget } from '../../pmu/bus/target';
import type { BoxDriver, ReadRegister } from '../boxes/box-driver';
import type { MaskedRegister, RegisterRef, RegisterWrite, RegisterStep } from '../registers/steps';
import type { History, RegisterHistory } from './history';
import type { WritableRegisters } from './writable';

/** Bits of a register that a run has changed. */
export interface ChangedBits {
  readonly history: RegisterHistory;
  readonly mask: bigint;
}

/** What a run has changed of one counter. */
export interface CounterChanges {
  readonly slot: number;
  /** Its control, and whatever else is cleared to make it idle. */
  readonly controls: readonly ChangedBits[];
  /** Its count, and its bits of the global registers. */
  readonly rest: readonly ChangedBits[];
}

export type ControlsByRegister = ReadonlyMap<RegisterHistory | undefined, readonly ChangedBits[]>;

export const maskOf = (changes: readonly ChangedBits[] = []): bigint =>
  changes.reduce((bits, { mask }) => bits | mask, 0n);

export const isRegisterWrite = (step: RegisterStep): step is RegisterWrite => 'ref' in step;

/** The writes that a register takes, each with the position of its bits. */
export function writeTargetsOf(ref: RegisterRef): { at: WriteTarget; shift: bigint }[] {
  if (ref.space === 'msr') return [{ at: { space: 'msr', cpu: ref.cpu, address: ref.address }, shift: 0n }];
  if (ref.space === 'mmio') return [{ at: { space: 'mmio', address: ref.address, size: ref.size }, shift: 0n }];
  if (ref.space !== 'pci') return [];
  const { pciFunction, offset, size } = ref;
  return (size === 8 ? [0, 4] : [0]).map((step) => ({
    at: { space: 'pci', pciFunction, offset: offset + step },
    shift: BigInt(8 * step),
  }));
}

/** Sorts a run's changes by counter. The box's driver says which bits belong to which counter. */
export class ChangeFinder {
  constructor(
    private readonly writable: WritableRegisters,
    private readonly history: History,
  ) {}

  of(driver: BoxDriver): CounterChanges[] {
    return driver.slots
      .map((slot) => {
        const claims = driver.claim(slot).filter(isRegisterWrite);
        const counts = driver.load({ slot, needs: [] }, 0n).filter(isRegisterWrite);
        const controls = this.changedBits(claims.filter(({ value }) => value === 0n));
        return { slot, controls, rest: this.changedBits([...counts, ...claims.filter(({ value }) => value !== 0n)]) };
      })
      .filter(({ controls, rest }) => controls.length + rest.length > 0);
  }

  changedBits(wanted: readonly MaskedRegister[]): ChangedBits[] {
    return wanted.flatMap(({ ref, mask = -1n }) =>
      writeTargetsOf(ref).flatMap(({ at, shift }) => {
        const history = this.historyAt(at);
        return history && history.changed & (mask >> shift) ? [{ history, mask: mask >> shift }] : [];
      }),
    );
  }

  /** Reads registers as other owners have set them: the controls that hold the run's values read as 0. */
  foreignView(controls: ControlsByRegister): ReadRegister {
    return this.view(controls, (at, changes) => {
      const value = readAt(this.writable.bus, at);
      return value & ~maskOf(changes.filter(({ history, mask }) => history.showsOurs(value, mask)));
    });
  }

  /** Reads the controls as recovery would leave them, and 0 for every other register. */
  restoredView(controls: ControlsByRegister): ReadRegister {
    return this.view(controls, (_, changes) =>
      changes.reduce((value, { history, mask }) => history.undone(value, mask), 0n),
    );
  }

  private view(
    controls: ControlsByRegister,
    read: (at: WriteTarget, changes: readonly ChangedBits[]) => bigint,
  ): ReadRegister {
    return (ref) =>
      writeTargetsOf(ref).reduce(
        (value, { at, shift }) => value | (read(at, controls.get(this.historyAt(at)) ?? []) << shift),
        0n,
      );
  }

  private historyAt(at: WriteTarget): RegisterHistory | undefined {
    const register = this.writable.known(at);
    return register && this.history.get(register);
  }
}

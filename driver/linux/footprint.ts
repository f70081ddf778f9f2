import { readAt } from '../../pmu/bus/access';
import type { Bus } from '../../pmu/bus/bus';
import type { WriteTarget } from '../../pmu/bus/target';
import type { BoxDriver, ReadRegister } from '../boxes/box-driver';
import type { MaskedRegister, RegisterRef, RegisterWrite, RegisterStep } from '../registers/steps';
import type { History, RegisterHistory } from './history';
import type { WritableRegisters } from './writable';

/** Bits of a register that a run has changed. */
export interface Piece {
  readonly past: RegisterHistory;
  readonly mask: bigint;
}

/** What a run has changed of one counter. */
export interface Footprint {
  readonly slot: number;
  /** Its control, and whatever else is cleared to make it idle. */
  readonly switches: readonly Piece[];
  /** Its count, and its bits of the global registers. */
  readonly rest: readonly Piece[];
}

export type Switches = ReadonlyMap<RegisterHistory | undefined, readonly Piece[]>;

export const maskOf = (pieces: readonly Piece[] = []): bigint => pieces.reduce((bits, { mask }) => bits | mask, 0n);

export const isSetting = (step: RegisterStep): step is RegisterWrite => 'ref' in step;

/** The accesses that a place takes, each with the position of its bits. Memory is never written. */
export function partsOf(place: RegisterRef): { at: WriteTarget; shift: bigint }[] {
  if (place.space === 'msr') return [{ at: { space: 'msr', cpu: place.cpu, address: place.address }, shift: 0n }];
  if (place.space !== 'pci') return [];
  const { pciFunction, offset, size } = place;
  return (size === 8 ? [0, 4] : [0]).map((step) => ({
    at: { space: 'pci', pciFunction, offset: offset + step },
    shift: BigInt(8 * step),
  }));
}

/** Lays a run's history over the driver's own account of which bits belong to which counter. */
export class Footprints {
  constructor(
    private readonly bus: Bus,
    private readonly writable: WritableRegisters,
    private readonly history: History,
  ) {}

  of(driver: BoxDriver): Footprint[] {
    return driver.slots
      .map((slot) => {
        const claims = driver.claim(slot).filter(isSetting);
        const counts = driver.load({ slot, needs: [] }, 0n).filter(isSetting);
        const switches = this.pieces(claims.filter(({ value }) => value === 0n));
        return { slot, switches, rest: this.pieces([...counts, ...claims.filter(({ value }) => value !== 0n)]) };
      })
      .filter(({ switches, rest }) => switches.length + rest.length > 0);
  }

  pieces(settings: readonly MaskedRegister[]): Piece[] {
    return settings.flatMap(({ ref: place, mask = -1n }) =>
      partsOf(place).flatMap(({ at, shift }) => {
        const past = this.pastAt(at);
        return past && past.changed & (mask >> shift) ? [{ past, mask: mask >> shift }] : [];
      }),
    );
  }

  /** Reads registers as other owners have set them: the switches that hold our values read as 0. */
  foreignView(switches: Switches): ReadRegister {
    return this.view(switches, (at, pieces) => {
      const value = readAt(this.bus, at);
      return value & ~maskOf(pieces.filter(({ past, mask }) => past.showsOurs(value, mask)));
    });
  }

  /** Reads the switches as recovery would leave them, and 0 for all else. */
  restoredView(switches: Switches): ReadRegister {
    return this.view(switches, (_, pieces) => pieces.reduce((value, { past, mask }) => past.undone(value, mask), 0n));
  }

  private view(switches: Switches, read: (at: WriteTarget, pieces: readonly Piece[]) => bigint): ReadRegister {
    return (place) =>
      partsOf(place).reduce(
        (value, { at, shift }) => value | (read(at, switches.get(this.pastAt(at)) ?? []) << shift),
        0n,
      );
  }

  private pastAt(at: WriteTarget): RegisterHistory | undefined {
    const register = this.writable.known(at);
    return register && this.history.get(register);
  }
}

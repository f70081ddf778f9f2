import { Subject } from 'rxjs';
import { cached } from '../../base/collections';
import type { Bus, BusError } from '../../pmu/bus/bus';
import type { BoxDriver } from '../box-driver';
import { isAbsence } from '../obstacle';
import { ALL_BITS, type Place, type Setting } from '../steps';
import type { Saved } from './journal';
import type { Registers } from './registers';

/** Bits that must stay as they are. It is tripped by any read that finds them otherwise, and stays tripped. */
export interface Tripwire {
  readonly setting: Setting;
  isTripped: boolean;
}

/** What all the runs on one bus know together, since the registers cannot tell them. */
export class Commons {
  /** The CPUs that have been found offline, each with the error that showed it. */
  readonly offline = new Map<number, BusError>();
  /** The old values of each register that are yet to be put back, earliest first. */
  readonly saved = new Map<string, Saved[]>();
  /** The last known values of registers that the hardware may wipe. */
  readonly tracked = new Map<string, bigint>();
  /** By shared enable, the counters of others that it held back before a run set it. */
  readonly paused = new Map<string, readonly string[]>();
  /** Each box, just before a run starts to use it. */
  readonly arrivals = new Subject<BoxDriver>();
  private readonly holders = new Map<string, Map<number, Registers>>();
  private readonly tripwires = new Map<string, Set<Tripwire>>();

  constructor(private readonly bus: Bus) {}

  /** Whether an error means that a CPU has gone. A missing device file gives the same, so the list of CPUs decides. */
  hasLeft(cpu: number, error: unknown): boolean {
    if (!isAbsence(error) || this.bus.onlineCpus().includes(cpu)) return false;
    this.offline.set(cpu, error);
    return true;
  }

  /** Takes note of the CPUs that have come back. */
  refreshCpus(): void {
    if (this.offline.size > 0) for (const cpu of this.bus.onlineCpus()) this.offline.delete(cpu);
  }

  /** Which run holds each counter of a box. A counter between two turns is off, so its registers cannot show that. */
  holdersOf({ box }: BoxDriver): Map<number, Registers> {
    return cached(this.holders, box.name, () => new Map<number, Registers>());
  }

  /** Whoever finds a shared switch off sets it again, which would hide the gap from the others that depend on it. */
  watch(setting: Setting): Tripwire {
    const tripwire = { setting, isTripped: false };
    cached(this.tripwires, setting.place.key, () => new Set<Tripwire>()).add(tripwire);
    return tripwire;
  }

  unwatch(tripwire: Tripwire): void {
    this.tripwires.get(tripwire.setting.place.key)?.delete(tripwire);
  }

  notice(place: Place, found: bigint): void {
    const tripwires = this.tripwires.get(place.key);
    if (!tripwires) return;
    for (const tripwire of tripwires) {
      const { value, mask = ALL_BITS } = tripwire.setting;
      if ((found ^ value) & mask) tripwire.isTripped = true;
    }
  }
}

const byBus = new WeakMap<Bus, Commons>();

export const commonsOf = (bus: Bus): Commons => cached(byBus, bus, () => new Commons(bus));

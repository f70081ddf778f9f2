import { Subject } from 'rxjs';
import { cached } from '../../base/collections';
import type { Bus, BusError } from '../../pmu/bus/bus';
import type { BoxDriver } from '../boxes/box-driver';
import { isMissingDevice } from './failures';
import { ALL_BITS, type RegisterRef, type RegisterWrite } from './steps';
import type { SavedBits } from './undo-log';
import type { RegisterIo } from './register-io';

/** Bits that must stay as they are. It is tripped by any read that finds them otherwise, and stays tripped. */
export interface BitWatch {
  readonly setting: RegisterWrite;
  hasChanged: boolean;
}

/** What all the runs on one bus know together, since the registers cannot tell them. */
export class SharedBusState {
  /** The CPUs that have been found offline, each with the error that showed it. */
  readonly offline = new Map<number, BusError>();
  /** The old values of each register that are yet to be put back, earliest first. */
  readonly saved = new Map<string, SavedBits[]>();
  /** The last known values of registers that the hardware may wipe. */
  readonly tracked = new Map<string, bigint>();
  /** By shared enable, the counters of others that it held back before a run set it. */
  readonly paused = new Map<string, readonly string[]>();
  /** Each box, just before a run starts to use it. */
  readonly boxOpened = new Subject<BoxDriver>();
  private readonly holders = new Map<string, Map<number, RegisterIo>>();
  private readonly tripwires = new Map<string, Set<BitWatch>>();

  constructor(private readonly bus: Bus) {}

  /** Whether an error means that a CPU has gone. A missing device file gives the same, so the list of CPUs decides. */
  wentOffline(cpu: number, error: unknown): boolean {
    if (!isMissingDevice(error) || this.bus.onlineCpus().includes(cpu)) return false;
    this.offline.set(cpu, error);
    return true;
  }

  /** Takes note of the CPUs that have come back. */
  refreshCpus(): void {
    if (this.offline.size > 0) for (const cpu of this.bus.onlineCpus()) this.offline.delete(cpu);
  }

  /** Which run holds each counter of a box. A counter between two turns is off, so its registers cannot show that. */
  holdersOf({ box }: BoxDriver): Map<number, RegisterIo> {
    return cached(this.holders, box.name, () => new Map<number, RegisterIo>());
  }

  /** Whoever finds a shared switch off sets it again, which would hide the gap from the others that depend on it. */
  watch(setting: RegisterWrite): BitWatch {
    const tripwire = { setting, hasChanged: false };
    cached(this.tripwires, setting.ref.key, () => new Set<BitWatch>()).add(tripwire);
    return tripwire;
  }

  unwatch(tripwire: BitWatch): void {
    this.tripwires.get(tripwire.setting.ref.key)?.delete(tripwire);
  }

  observe(ref: RegisterRef, found: bigint): void {
    const tripwires = this.tripwires.get(ref.key);
    if (!tripwires) return;
    for (const tripwire of tripwires) {
      const { value, mask = ALL_BITS } = tripwire.setting;
      if ((found ^ value) & mask) tripwire.hasChanged = true;
    }
  }
}

const byBus = new WeakMap<Bus, SharedBusState>();

export const sharedStateOf = (bus: Bus): SharedBusState => cached(byBus, bus, () => new SharedBusState(bus));

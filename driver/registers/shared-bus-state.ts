import { Subject } from 'rxjs';
import { cached } from '../../base/collections';
import type { Bus, BusError } from '../../pmu/bus/bus';
import type { Box } from '../../pmu/unit';
import { isMissingDevice } from './failures';
import { ALL_BITS, type RegisterRef, type RegisterWrite } from './steps';

/** The bits of one register that one run has changed, and must restore. */
export interface SavedBits {
  readonly runId: symbol;
  readonly ref: RegisterRef;
  mask: bigint;
  /** What the bits under `mask` held before the run's first write. */
  value: bigint;
  /** What the run last wrote. Only the bits under `confirmed` are certain, because a write can fail. */
  ours: bigint;
  confirmed: bigint;
  /** The controls that were not written, because another owner was found to have taken them. */
  taken: bigint;
  /** Whether a write has worked, and none has failed since. */
  wasWritten: boolean;
}

/** Bits that must keep a value. Any read, by any run, that finds another value sets `hasChanged`. */
export interface BitWatch {
  readonly expected: RegisterWrite;
  hasChanged: boolean;
}

/** What the runs on one bus must know about each other, and cannot learn from the registers. */
export class SharedBusState {
  /** The CPUs that have been found offline, each with the error that showed it. */
  readonly offline = new Map<number, BusError>();
  /** By register key, the original values that runs have yet to restore, earliest first. */
  readonly saved = new Map<string, SavedBits[]>();
  /** By register key, the last known value of each register that a freeze on PMI would clear. */
  readonly lastKnown = new Map<string, bigint>();
  /** By the key of a shared enable, the other owners' counters that it was pausing when a run set it. */
  readonly paused = new Map<string, readonly string[]>();
  /** Emits each box just before a run starts to use it. */
  readonly boxOpened = new Subject<Box>();
  /** Emits the boxes in which a run is about to look for free counters. */
  readonly countersWanted = new Subject<{ readonly runId: symbol; readonly boxes: readonly Box[] }>();
  private readonly holders = new Map<string, Map<number, symbol>>();
  private readonly watches = new Map<string, Set<BitWatch>>();

  constructor(private readonly bus: Bus) {}

  /** Whether the error means that the CPU went offline. A missing device file gives the same error, hence the check. */
  wentOffline(cpu: number, error: unknown): boolean {
    if (!isMissingDevice(error) || this.bus.onlineCpus().includes(cpu)) return false;
    this.offline.set(cpu, error);
    return true;
  }

  /** Forgets the offline CPUs that have come back online. */
  refreshCpus(): void {
    if (this.offline.size > 0) for (const cpu of this.bus.onlineCpus()) this.offline.delete(cpu);
  }

  /** By slot, the run that has reserved each counter. The registers cannot show it: a counter is off between turns. */
  holdersOf(box: Box): Map<number, symbol> {
    return cached(this.holders, box.name, () => new Map<number, symbol>());
  }

  /** A run that finds a shared enable cleared sets it again. Without a watch, the other runs would miss the gap. */
  watch(expected: RegisterWrite): BitWatch {
    const watch = { expected, hasChanged: false };
    cached(this.watches, expected.ref.key, () => new Set<BitWatch>()).add(watch);
    return watch;
  }

  unwatch(watch: BitWatch): void {
    this.watches.get(watch.expected.ref.key)?.delete(watch);
  }

  observe(ref: RegisterRef, found: bigint): void {
    const watches = this.watches.get(ref.key);
    if (!watches) return;
    for (const watch of watches) {
      const { value, mask = ALL_BITS } = watch.expected;
      if ((found ^ value) & mask) watch.hasChanged = true;
    }
  }
}

const byBus = new WeakMap<Bus, SharedBusState>();

export const sharedStateOf = (bus: Bus): SharedBusState => cached(byBus, bus, () => new SharedBusState(bus));

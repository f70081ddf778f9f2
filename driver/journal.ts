import { cached, present } from '../pmu/base/collections';
import type { Bus } from '../pmu/bus';
import { readPlace, writePlace } from './access';
import { type Acknowledgement, type Place, placeKey, type PlaceKey, type Setting, type Step } from './steps';

/** A failure that passes, such as an interrupted call, should not leave a counter running. */
const RESTORE_ATTEMPTS = 2;

/** What the journals of one bus have in common. */
interface Shared {
  /** Who has saved each register and not yet restored it, earliest first. */
  readonly savers: Map<PlaceKey, Journal[]>;
  /** The last known values of registers that the hardware may wipe. */
  readonly tracked: Map<PlaceKey, bigint>;
}

const sharedByBus = new WeakMap<Bus, Shared>();

type Bits = Pick<Setting, 'place' | 'mask'>;

const without = (setting: Setting, { place, mask }: Required<Bits>): Setting =>
  placeKey(place) === placeKey(setting.place) ? { ...setting, mask: (setting.mask ?? -1n) & ~mask } : setting;

/** The driver's only way to a register. It remembers what each held before our first write, and can put it back. */
export class Journal {
  /** In the order of the first write. */
  private readonly found = new Map<PlaceKey, Setting>();
  private readonly acknowledged = new Map<PlaceKey, Acknowledgement>();
  private readonly shared: Shared;

  constructor(private readonly bus: Bus) {
    this.shared = cached(sharedByBus, bus, (): Shared => ({ savers: new Map(), tracked: new Map() }));
  }

  read(place: Place): bigint {
    return readPlace(this.bus, place);
  }

  /** What a register holds as far as others are concerned: the bits that we have written read as 0. */
  readForeign(place: Place): bigint {
    const ours = this.found.get(placeKey(place));
    return this.read(place) & ~(ours ? (ours.mask ?? -1n) : 0n);
  }

  /** Gives a function that says what a register held now, or when any journal of this bus has last written it since. */
  track(place: Place): () => bigint {
    const { tracked } = this.shared;
    tracked.set(placeKey(place), this.read(place));
    return () => tracked.get(placeKey(place)) ?? 0n;
  }

  holds({ place, value, mask = -1n }: Setting): boolean {
    return (this.read(place) & mask) === (value & mask);
  }

  run(steps: readonly Step[]): void {
    for (const step of steps) {
      if ('status' in step) {
        const earlier = this.acknowledged.get(placeKey(step.status))?.bits ?? 0n;
        this.acknowledged.set(placeKey(step.status), { ...step, bits: step.bits | earlier });
        this.acknowledge(step);
      } else if (!step.ifClear || this.holds({ ...step, value: 0n })) {
        if (!step.unsaved) this.remember(step);
        this.apply(step);
      }
    }
  }

  /** Gives up a register that another owner has taken, so that restoring does not undo their work. */
  forget({ place, mask }: Omit<Setting, 'value'>): void {
    const old = this.found.get(placeKey(place));
    if (old?.mask !== undefined && mask !== undefined)
      this.found.set(placeKey(place), { ...old, mask: old.mask & ~mask });
    else {
      this.found.delete(placeKey(place));
      this.leave(place);
    }
  }

  /**
   * Stops the counters, writes the old values back in reverse, and clears the overflows that our counting caused.
   * It goes on past a failure, and returns the first that a second attempt did not cure.
   * @param spared bits that another owner has come to depend on, which stay as they are
   */
  restore(stops: readonly Step[], spared: readonly Required<Bits>[] = []): { error: unknown } | undefined {
    const settings = [...this.found.values()]
      .reverse()
      .map((setting) => spared.reduce(without, this.handOver(setting)));
    const steps = [...stops, ...settings.filter(({ mask }) => mask !== 0n), ...this.acknowledged.values()];
    this.found.clear();
    this.acknowledged.clear();
    let failure: { error: unknown } | undefined;
    for (const step of steps) {
      for (let attempt = 1; attempt <= RESTORE_ATTEMPTS; attempt++) {
        try {
          if ('status' in step) this.acknowledge(step);
          else this.apply(step);
          break;
        } catch (error) {
          if (attempt === RESTORE_ATTEMPTS) failure ??= { error };
        }
      }
    }
    return failure;
  }

  /** Bits that a later measurement has saved too are still in use, so restoring them falls to it. Gives the rest. */
  private handOver({ place, value, mask }: Setting): Setting {
    let left = mask;
    for (const { found } of this.leave(place)) {
      const theirs = present(found.get(placeKey(place)));
      const common = (left ?? -1n) & (theirs.mask ?? -1n);
      found.set(placeKey(place), { ...theirs, value: (theirs.value & ~common) | (value & common) });
      left = (left ?? -1n) & ~common;
    }
    return left === undefined ? { place, value } : { place, value, mask: left };
  }

  /** Takes us off a register's savers, and gives those that came after us. */
  private leave(place: Place): Journal[] {
    const savers = this.shared.savers.get(placeKey(place)) ?? [];
    const position = savers.indexOf(this);
    if (position < 0) return [];
    savers.splice(position, 1);
    return savers.slice(position);
  }

  private remember({ place, mask }: Setting): void {
    const old = this.found.get(placeKey(place));
    const [known, wanted] = [old ? (old.mask ?? -1n) : 0n, mask ?? -1n];
    if ((wanted & ~known) === 0n) return;
    const value = ((old?.value ?? 0n) & known) | (this.read(place) & ~known);
    if (!old) cached(this.shared.savers, placeKey(place), (): Journal[] => []).push(this);
    this.found.set(placeKey(place), mask === undefined ? { place, value } : { place, value, mask: known | mask });
  }

  private apply({ place, value, mask }: Setting): void {
    if (mask === undefined) return this.write(place, value);
    const old = this.read(place);
    if ((old & mask) !== (value & mask)) this.write(place, (old & ~mask) | (value & mask));
  }

  private acknowledge({ status, clear, bits }: Acknowledgement): void {
    const pending = this.read(status) & bits;
    if (pending !== 0n) this.write(clear, pending);
  }

  private write(place: Place, value: bigint): void {
    writePlace(this.bus, place, value);
    if (this.shared.tracked.has(placeKey(place))) this.shared.tracked.set(placeKey(place), value);
  }
}

import type { Bus } from '../pmu/bus';
import { readPlace, writePlace } from './access';
import { type Acknowledgement, type Place, placeKey, type PlaceKey, type Setting, type Step } from './steps';

/** A failure that passes, such as an interrupted call, should not leave a counter running. */
const RESTORE_ATTEMPTS = 2;

/** The driver's only way to a register. It remembers what each held before our first write, and can put it back. */
export class Journal {
  /** In the order of the first write. */
  private readonly found = new Map<PlaceKey, Setting>();
  private readonly acknowledged = new Map<PlaceKey, Acknowledgement>();

  constructor(private readonly bus: Bus) {}

  read(place: Place): bigint {
    return readPlace(this.bus, place);
  }

  /** What a register holds as far as others are concerned: the bits that we have written read as 0. */
  readForeign(place: Place): bigint {
    const ours = this.found.get(placeKey(place));
    return this.read(place) & ~(ours ? (ours.mask ?? -1n) : 0n);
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
      } else {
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
    else this.found.delete(placeKey(place));
  }

  /**
   * Stops the counters, writes the old values back in reverse, and clears the overflows that our counting caused.
   * It goes on past a failure, and returns the first that a second attempt did not cure.
   */
  restore(stops: readonly Step[]): { error: unknown } | undefined {
    const steps = [...stops, ...[...this.found.values()].reverse(), ...this.acknowledged.values()];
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

  private remember({ place, mask }: Setting): void {
    const old = this.found.get(placeKey(place));
    const [known, wanted] = [old ? (old.mask ?? -1n) : 0n, mask ?? -1n];
    if ((wanted & ~known) === 0n) return;
    const value = ((old?.value ?? 0n) & known) | (this.read(place) & ~known);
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
  }
}

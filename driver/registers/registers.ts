import { present, unique } from '../../base/collections';
import type { Bus } from '../../pmu/bus/bus';
import { describePlace, isAllOnes, readPlace, writePlace } from '../access';
import { isDenial, isSurvivable, SilentFailure } from '../obstacle';
import { type Acknowledgement, ALL_BITS, type Place, type Setting } from '../steps';
import { type Commons, commonsOf, type Tripwire } from './commons';

/** A write that is lost once is an accident. One that is lost each time is forbidden. */
const WRITE_ATTEMPTS = 3;
/** A failure that passes, such as an interrupted call, should not leave a counter running. */
const RESTORE_ATTEMPTS = 3;

/** One run's way to the registers. It reads back every write, and goes round CPUs that are offline. */
export class Registers {
  readonly commons: Commons;
  /** What could not be put back because it is out of reach. */
  readonly warnings = new Set<string>();
  /** The first other error that kept a register from being put back. */
  failure: { error: unknown } | undefined;
  /** By address, the bits that our writes have been seen to change, and so no allowlist masks. */
  private readonly writable = new Map<number | bigint, bigint>();
  private readonly unreadable = new Set<string>();

  constructor(readonly bus: Bus) {
    this.commons = commonsOf(bus);
  }

  read(place: Place): bigint {
    const value = this.reach(place, readPlace, undefined);
    this.commons.notice(place, value);
    return value;
  }

  /** Reads a count, with the moment at which it was true. */
  readCount(place: Place): { value: bigint; atNs: bigint } {
    const { clock } = this.bus;
    let atNs: bigint | undefined;
    const value = this.reach(place, readPlace, () => (atNs = clock.nowNs()));
    return { value, atNs: atNs ?? clock.nowNs() };
  }

  /** Reads a control, which is never all ones in a box that works. */
  readControl(place: Place): bigint {
    const value = this.read(place);
    if (isAllOnes(place, value)) throw deadAt(place);
    return value;
  }

  /** A control as far as others are concerned. The bits that this run has taken, or may not see, read as 0. */
  readonly readForeign = (place: Place): bigint => {
    const key = place.key;
    let theirs = this.unreadable.has(key) ? 0n : ALL_BITS;
    for (const { registers, mask } of this.commons.saved.get(key) ?? []) if (registers === this) theirs &= ~mask;
    try {
      return theirs === 0n ? 0n : this.readControl(place) & theirs;
    } catch (error) {
      // A sibling that has gone offline counts nothing.
      if (!place.space && this.isOffline(place.cpu) && !place.fallbacks) return 0n;
      if (!isDenial(error)) throw error;
      this.unreadable.add(key);
      return 0n;
    }
  };

  holds({ place, value, mask = ALL_BITS }: Setting): boolean {
    return ((this.read(place) ^ value) & mask) === 0n;
  }

  /** Reads each register that a tripwire is on, once. */
  look(tripwires: readonly Tripwire[]): void {
    for (const place of unique(tripwires.map(({ setting }) => setting.place))) this.read(place);
  }

  /**
   * A shared register is written only if our bits of it must change. It says whether it wrote.
   * @param known what it holds, if it has just been read
   * @param believed what our bits hold, if that is known at all. It tells a lost write from one that is overwritten
   */
  set({ place, value, mask = ALL_BITS, unsure, ifDifferent }: Setting, known?: bigint, believed?: bigint): boolean {
    const { stored } = place;
    const wanted = place.extendsSign ? BigInt.asIntN(32, value) & stored : value;
    const isWhole = mask === ALL_BITS;
    const checked = mask & stored;
    const before = known ?? (isWhole ? undefined : this.read(place));
    if (before !== undefined && ((before ^ wanted) & checked) === 0n) {
      // Such a write cannot be lost. It still shows whether the register may be written.
      const isTried = isWhole && !ifDifferent;
      if (isTried) this.write(place, wanted);
      return isTried;
    }
    // Half of a wide write may be lost, which looks like a mask.
    const changing =
      believed === undefined || (place.space === 'pci' && place.wide) ? 0n : (believed ^ wanted) & checked;
    let found = 0n;
    let suspect: bigint | undefined;
    for (let attempt = 0; attempt < WRITE_ATTEMPTS; attempt++) {
      // What the hardware has wiped meanwhile is put back. What someone else has set meanwhile is kept.
      const others = unsure || attempt === 0 ? before : found;
      this.write(place, isWhole ? wanted : (present(others) & ~mask) | (wanted & mask));
      found = this.read(place);
      const wrong = (found ^ wanted) & checked;
      if (wrong === 0n) {
        this.writable.set(place.address, this.writableAt(place) | changing);
        // No mask made that value, then. Its owner gets it back, and the next look finds the counter taken.
        if (suspect !== undefined) this.set({ place, value: suspect, mask });
        return true;
      }
      if (changing === 0n || wrong === changing) continue;
      if (!this.mayBeMasked(place, wrong, changing)) return true;
      suspect = found;
    }
    if (unsure) return true;
    // A thread's own registers are always there, so only an allowlist makes them read 0.
    const isOfThread = !place.space && !place.fallbacks;
    throw ignoredAt(place, found === 0n && isWhole && !isOfThread);
  }

  /** Sets bits that act when written and read as 0. Nothing shows whether that worked, so it is done twice. */
  pulse({ place, value }: Setting): void {
    const others = this.read(place);
    this.write(place, others | value);
    this.write(place, others | value);
  }

  acknowledge({ status, clear, bits }: Acknowledgement): void {
    for (let attempt = 0; ; attempt++) {
      const pending = this.read(status) & bits;
      if (pending === 0n) return;
      if (attempt === WRITE_ATTEMPTS) throw ignoredAt(clear, false);
      this.write(clear, pending);
    }
  }

  /** For restoring, which must go on whatever fails. What a further attempt does not cure is kept for the end. */
  insist(action: () => unknown): void {
    for (let attempt = 1; ; attempt++) {
      try {
        return void action();
      } catch (error) {
        if (isSurvivable(error)) return void this.warnings.add(`a register could not be put back: ${error.message}`);
        if (attempt === RESTORE_ATTEMPTS) return void (this.failure ??= { error });
      }
    }
  }

  isOffline(cpu: number): boolean {
    return this.commons.offline.has(cpu);
  }

  private writableAt({ address }: Place): bigint {
    return this.writable.get(address) ?? 0n;
  }

  /** A mask keeps bits of an MSR as they were, and only those that no write of ours has changed. */
  private mayBeMasked(place: Place, wrong: bigint, changing: bigint): boolean {
    return !place.space && (wrong & (~changing | this.writableAt(place))) === 0n;
  }

  private write(place: Place, value: bigint): void {
    this.reach(place, writePlace, value);
    const { tracked } = this.commons;
    if (tracked.has(place.key)) tracked.set(place.key, value);
  }

  private reach<A, T>(place: Place, access: (bus: Bus, place: Place, argument: A) => T, argument: A): T {
    for (;;) {
      const route = this.routeTo(place);
      try {
        return access(this.bus, route, argument);
      } catch (error) {
        if (route.space || !this.commons.hasLeft(route.cpu, error)) throw error;
      }
    }
  }

  private routeTo(place: Place): Place {
    if (place.space) return place;
    const absence = this.commons.offline.get(place.cpu);
    if (!absence) return place;
    const other = place.fallbacks?.find(({ id }) => !this.isOffline(id));
    if (!other) throw absence;
    return { ...place, cpu: other.id };
  }
}

export const deadAt = (place: Place): SilentFailure =>
  new SilentFailure(`the box is dead: ${describePlace(place)} reads as all ones`, true);

const ignoredAt = (place: Place, isDead: boolean): SilentFailure =>
  new SilentFailure(
    isDead
      ? `the box is dead: ${describePlace(place)} reads 0 whatever is written`
      : `a write to ${describePlace(place)} had no effect; an allowlist may be masking it`,
    isDead,
  );

import { present, unique } from '../../base/collections';
import type { Bus } from '../../pmu/bus/bus';
import { describePlace, isAllOnes, readRegister, writeRegister } from './access';
import { isDenial, isRecoverable, SilentFailure } from './failures';
import { type Acknowledgement, ALL_BITS, type RegisterRef, type RegisterWrite } from './steps';
import { type SharedBusState, sharedStateOf, type BitWatch } from './shared-bus-state';

/** A write that is lost once is an accident. One that is lost each time is forbidden. */
const WRITE_ATTEMPTS = 3;
/** A failure that passes, such as an interrupted call, should not leave a counter running. */
const RESTORE_ATTEMPTS = 3;

/** One run's way to the registers. It reads back every write, and goes round CPUs that are offline. */
export class RegisterIo {
  readonly shared: SharedBusState;
  /** What could not be put back because it is out of reach. */
  readonly warnings = new Set<string>();
  /** The first other error that kept a register from being put back. */
  failure: { error: unknown } | undefined;
  /** By address, the bits that our writes have been seen to change, and so no allowlist masks. */
  private readonly writable = new Map<number | bigint, bigint>();
  private readonly unreadable = new Set<string>();

  constructor(readonly bus: Bus) {
    this.shared = sharedStateOf(bus);
  }

  read(ref: RegisterRef): bigint {
    const value = this.reach(ref, readRegister, undefined);
    this.shared.observe(ref, value);
    return value;
  }

  /** Reads a count, with the moment at which it was true. */
  readCount(ref: RegisterRef): { value: bigint; atNs: bigint } {
    const { clock } = this.bus;
    let atNs: bigint | undefined;
    const value = this.reach(ref, readRegister, () => (atNs = clock.nowNs()));
    return { value, atNs: atNs ?? clock.nowNs() };
  }

  /** Reads a control, which is never all ones in a box that works. */
  readControl(ref: RegisterRef): bigint {
    const value = this.read(ref);
    if (isAllOnes(ref, value)) throw deadBoxError(ref);
    return value;
  }

  /** A control as far as others are concerned. The bits that this run has taken, or may not see, read as 0. */
  readonly readForeign = (ref: RegisterRef): bigint => {
    const key = ref.key;
    let theirs = this.unreadable.has(key) ? 0n : ALL_BITS;
    for (const { registers, mask } of this.shared.saved.get(key) ?? []) if (registers === this) theirs &= ~mask;
    try {
      return theirs === 0n ? 0n : this.readControl(ref) & theirs;
    } catch (error) {
      // A sibling that has gone offline counts nothing.
      if (!ref.space && this.isOffline(ref.cpu) && !ref.fallbacks) return 0n;
      if (!isDenial(error)) throw error;
      this.unreadable.add(key);
      return 0n;
    }
  };

  holds({ ref, value, mask = ALL_BITS }: RegisterWrite): boolean {
    return ((this.read(ref) ^ value) & mask) === 0n;
  }

  /** Reads each register that a tripwire is on, once. */
  checkWatches(tripwires: readonly BitWatch[]): void {
    for (const ref of unique(tripwires.map(({ setting }) => setting.ref))) this.read(ref);
  }

  /**
   * A shared register is written only if our bits of it must change. It says whether it wrote.
   * @param known what it holds, if it has just been read
   * @param believed what our bits hold, if that is known at all. It tells a lost write from one that is overwritten
   */
  set(
    { ref, value, mask = ALL_BITS, mayNotReadBack, ifDifferent }: RegisterWrite,
    known?: bigint,
    believed?: bigint,
  ): boolean {
    const { stored } = ref;
    const wanted = ref.extendsSign ? BigInt.asIntN(32, value) & stored : value;
    const isWhole = mask === ALL_BITS;
    const checked = mask & stored;
    const before = known ?? (isWhole ? undefined : this.read(ref));
    if (before !== undefined && ((before ^ wanted) & checked) === 0n) {
      // Such a write cannot be lost. It still shows whether the register may be written.
      const isTried = isWhole && !ifDifferent;
      if (isTried) this.write(ref, wanted);
      return isTried;
    }
    // Half of a wide write may be lost, which looks like a mask.
    const changing = believed === undefined || (ref.space === 'pci' && ref.wide) ? 0n : (believed ^ wanted) & checked;
    let found = 0n;
    let suspect: bigint | undefined;
    for (let attempt = 0; attempt < WRITE_ATTEMPTS; attempt++) {
      // What the hardware has wiped meanwhile is put back. What someone else has set meanwhile is kept.
      const others = mayNotReadBack || attempt === 0 ? before : found;
      this.write(ref, isWhole ? wanted : (present(others) & ~mask) | (wanted & mask));
      found = this.read(ref);
      const wrong = (found ^ wanted) & checked;
      if (wrong === 0n) {
        this.writable.set(ref.address, this.writableAt(ref) | changing);
        // No mask made that value, then. Its owner gets it back, and the next look finds the counter taken.
        if (suspect !== undefined) this.set({ ref, value: suspect, mask });
        return true;
      }
      if (changing === 0n || wrong === changing) continue;
      if (!this.mayBeMasked(ref, wrong, changing)) return true;
      suspect = found;
    }
    if (mayNotReadBack) return true;
    // A thread's own registers are always there, so only an allowlist makes them read 0.
    const isOfThread = !ref.space && !ref.fallbacks;
    throw ignoredAt(ref, found === 0n && isWhole && !isOfThread);
  }

  /** Sets bits that act when written and read as 0. Nothing shows whether that worked, so it is done twice. */
  pulse({ ref, value }: RegisterWrite): void {
    const others = this.read(ref);
    this.write(ref, others | value);
    this.write(ref, others | value);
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
  retryRestore(action: () => unknown): void {
    for (let attempt = 1; ; attempt++) {
      try {
        return void action();
      } catch (error) {
        if (isRecoverable(error)) return void this.warnings.add(`a register could not be put back: ${error.message}`);
        if (attempt === RESTORE_ATTEMPTS) return void (this.failure ??= { error });
      }
    }
  }

  isOffline(cpu: number): boolean {
    return this.shared.offline.has(cpu);
  }

  private writableAt({ address }: RegisterRef): bigint {
    return this.writable.get(address) ?? 0n;
  }

  /** A mask keeps bits of an MSR as they were, and only those that no write of ours has changed. */
  private mayBeMasked(ref: RegisterRef, wrong: bigint, changing: bigint): boolean {
    return !ref.space && (wrong & (~changing | this.writableAt(ref))) === 0n;
  }

  private write(ref: RegisterRef, value: bigint): void {
    this.reach(ref, writeRegister, value);
    const { tracked } = this.shared;
    if (tracked.has(ref.key)) tracked.set(ref.key, value);
  }

  private reach<A, T>(ref: RegisterRef, access: (bus: Bus, ref: RegisterRef, argument: A) => T, argument: A): T {
    for (;;) {
      const route = this.routeTo(ref);
      try {
        return access(this.bus, route, argument);
      } catch (error) {
        if (route.space || !this.shared.wentOffline(route.cpu, error)) throw error;
      }
    }
  }

  private routeTo(ref: RegisterRef): RegisterRef {
    if (ref.space) return ref;
    const absence = this.shared.offline.get(ref.cpu);
    if (!absence) return ref;
    const other = ref.fallbacks?.find(({ id }) => !this.isOffline(id));
    if (!other) throw absence;
    return { ...ref, cpu: other.id };
  }
}

export const deadBoxError = (ref: RegisterRef): SilentFailure =>
  new SilentFailure(`the box is dead: ${describePlace(ref)} reads as all ones`, true);

const ignoredAt = (ref: RegisterRef, isDead: boolean): SilentFailure =>
  new SilentFailure(
    isDead
      ? `the box is dead: ${describePlace(ref)} reads 0 whatever is written`
      : `a write to ${describePlace(ref)} had no effect; an allowlist may be masking it`,
    isDead,
  );

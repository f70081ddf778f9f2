import { present } from '../../base/collections';
import { withBits } from '../../base/numbers';
import { orUndefined } from '../../base/or-undefined';
import type { Bus } from '../../pmu/bus/bus';
import { describeTarget, type MsrTarget } from '../../pmu/bus/target';
import type { Box } from '../../pmu/unit';
import { isAllOnes, isTwoDwords, readRegister, writeRegister } from './access';
import { diagnosed, FaultingRegister, isDenial, isRecoverable, SilentFailure } from './failures';
import { type SharedBusState, sharedStateOf } from './shared-bus-state';
import { type Acknowledgement, ALL_BITS, type RegisterRef, type RegisterWrite } from './steps';

/** A write can be dropped by accident. One that is dropped this many times is taken to be forbidden. */
const WRITE_ATTEMPTS = 3;
/** A transient failure, such as an interrupted system call, must not leave a counter running. */
const RESTORE_ATTEMPTS = 3;

/** Makes one run's register accesses. It reads back each write, and reaches a shared MSR through any online CPU. */
export class RegisterIo {
  readonly runId = Symbol();
  readonly shared: SharedBusState;
  /** A message for each register that could not be restored because it was unreachable. */
  readonly warnings = new Set<string>();
  /** The first error of any other kind that prevented a restore. */
  failure: { error: unknown } | undefined;
  /** By MSR address, the bits that our writes have changed, and that are therefore not masked by an allowlist. */
  private readonly writable = new Map<number, bigint>();
  private readonly unreadable = new Set<string>();

  constructor(readonly bus: Bus) {
    this.shared = sharedStateOf(bus);
  }

  read(ref: RegisterRef): bigint {
    const value = this.reach(ref, readRegister, undefined);
    this.shared.observe(ref, value);
    return value;
  }

  /** Reads a count, and returns it with the time at which the counter held that value. */
  readCount(ref: RegisterRef): { value: bigint; atNs: bigint } {
    const { clock } = this.bus;
    let atNs: bigint | undefined;
    const value = this.reach(ref, readRegister, () => (atNs = clock.nowNs()));
    return { value, atNs: atNs ?? clock.nowNs() };
  }

  /** Reads a control register, and throws if it is all ones, which means that the box is dead. */
  readControl(ref: RegisterRef): bigint {
    const value = this.read(ref);
    if (isAllOnes(ref, value)) throw deadBoxError(ref);
    return value;
  }

  /** Reads a control register as other owners set it. Bits that this run has written, or may not read, are 0. */
  readonly readForeign = (ref: RegisterRef): bigint => {
    const { key } = ref;
    let theirs = this.unreadable.has(key) ? 0n : ALL_BITS;
    for (const { runId, mask } of this.shared.saved.get(key) ?? []) if (runId === this.runId) theirs &= ~mask;
    try {
      return theirs === 0n ? 0n : this.readControl(ref) & theirs;
    } catch (error) {
      // A sibling that has gone offline counts nothing.
      if (isPerThread(ref) && this.isOffline(ref.cpu)) return 0n;
      if (!isDenial(error)) throw error;
      this.unreadable.add(key);
      return 0n;
    }
  };

  holds({ ref, value, mask = ALL_BITS }: RegisterWrite): boolean {
    return ((this.read(ref) ^ value) & mask) === 0n;
  }

  /**
   * Writes a register, or our bits of it if they must change, and returns whether it wrote. The value is read back. A
   * wrong value has one of three causes:
   * 1. The write was dropped. It is made again.
   * 2. An allowlist masks some bits, or the box is dead. Every attempt fails, and this throws.
   * 3. Another owner wrote just after us. Its value stays, and the caller finds the counter taken at its next check.
   * @param known the register's value, if the caller has just read it
   * @param previous what our bits held before, if known. Without it, cause 3 cannot be told from the others
   */
  set(
    { ref, value, mask = ALL_BITS, mayNotReadBack, ifDifferent }: RegisterWrite,
    known?: bigint,
    previous?: bigint,
  ): boolean {
    const { stored } = ref;
    const wanted = ref.extendsSign ? BigInt.asIntN(32, value) & stored : value;
    const isWhole = mask === ALL_BITS;
    const checked = mask & stored;
    const before = known ?? (isWhole ? undefined : this.read(ref));
    if (before !== undefined && ((before ^ wanted) & checked) === 0n) {
      // The value is already right, so no read-back is needed. Writing it still shows whether writes are allowed.
      const writesAnyway = isWhole && !ifDifferent;
      if (writesAnyway) this.write(ref, wanted);
      return writesAnyway;
    }
    const changing = previous === undefined ? 0n : (previous ^ wanted) & checked;
    let found = 0n;
    let maskedOrForeign: bigint | undefined;
    for (let attempt = 0; attempt < WRITE_ATTEMPTS; attempt++) {
      // A retry keeps the bits that others have set meanwhile, unless the hardware may be what changed them.
      const others = mayNotReadBack || attempt === 0 ? before : found;
      this.write(ref, isWhole ? wanted : withBits(present(others), wanted, mask));
      found = this.read(ref);
      const wrong = (found ^ wanted) & checked;
      if (wrong === 0n) {
        if (ref.space === 'msr') this.writable.set(ref.address, this.writableAt(ref) | changing);
        // The retry worked, so the earlier value came from another owner and not from a mask. Give it back.
        const theirs = maskedOrForeign;
        if (theirs !== undefined) this.retryRestore(() => this.set({ ref, value: theirs, mask }));
        return true;
      }
      if (changing === 0n || mayBeDropped(ref, wrong, changing)) continue;
      if (!this.mayBeMasked(ref, wrong, changing)) return true;
      maskedOrForeign = found;
    }
    if (mayNotReadBack) return true;
    // A thread's own MSRs cannot be dead, so if they read 0 the cause is an allowlist.
    throw ignoredWriteError(ref, found === 0n && isWhole && !isPerThread(ref));
  }

  /**
   * Whether a value that is found after a failed write is another owner's, and not what a dropped or masked write left.
   * As in `set`, only a second write can rule out a mask, and the other owner then gets its value back.
   * @param changing the bits that the write was to change
   */
  isForeign({ ref, value, mask = ALL_BITS }: RegisterWrite, found: bigint, changing: bigint): boolean {
    const wrong = (found ^ value) & mask & ref.stored;
    if (mayBeDropped(ref, wrong, changing)) return false;
    if (!this.mayBeMasked(ref, wrong, changing)) return true;
    if (orUndefined(() => this.set({ ref, value, mask })) === undefined) return false;
    this.retryRestore(() => this.set({ ref, value: found, mask }));
    return true;
  }

  /** Sets write-only bits. They read as 0, so a dropped write cannot be detected, and the write is made twice. */
  pulse({ ref, value }: RegisterWrite): void {
    const others = this.read(ref);
    this.write(ref, others | value);
    this.write(ref, others | value);
  }

  acknowledge({ status, clear, bits }: Acknowledgement): void {
    for (let attempt = 0; ; attempt++) {
      const pending = this.read(status) & bits;
      if (pending === 0n) return;
      if (attempt === WRITE_ATTEMPTS) throw ignoredWriteError(clear, false);
      this.write(clear, pending);
    }
  }

  /** Runs one step of restoring, with retries. It records a failure and never throws, so that the later steps run. */
  retryRestore(action: () => unknown): void {
    for (let attempt = 1; ; attempt++) {
      try {
        return void action();
      } catch (error) {
        if (isRecoverable(error) && !(error instanceof FaultingRegister))
          return void this.warnings.add(`a register could not be put back: ${error.message}`);
        if (attempt === RESTORE_ATTEMPTS) return void (this.failure ??= { error });
      }
    }
  }

  /** Lets the other runs on this bus give up the spare counters that they have in these boxes. */
  askForCounters(boxes: readonly Box[]): void {
    this.shared.countersWanted.next({ runId: this.runId, boxes });
  }

  isOffline(cpu: number): boolean {
    return this.shared.offline.has(cpu);
  }

  private writableAt({ address }: MsrTarget): bigint {
    return this.writable.get(address) ?? 0n;
  }

  /** Whether an allowlist could explain the wrong bits: each kept its old value, and has never taken a write. */
  private mayBeMasked(ref: RegisterRef, wrong: bigint, changing: bigint): boolean {
    return ref.space === 'msr' && (wrong & (~changing | this.writableAt(ref))) === 0n;
  }

  private write(ref: RegisterRef, value: bigint): void {
    this.reach(ref, writeRegister, value);
    const { lastKnown } = this.shared;
    if (lastKnown.has(ref.key)) lastKnown.set(ref.key, value);
  }

  private reach<A, T>(ref: RegisterRef, access: (bus: Bus, ref: RegisterRef, argument: A) => T, argument: A): T {
    for (;;) {
      const route = this.routeTo(ref);
      try {
        return access(this.bus, route, argument);
      } catch (error) {
        if (route.space !== 'msr' || !this.shared.wentOffline(route.cpu, error))
          throw diagnosed(error, () => access(this.bus, route, argument));
      }
    }
  }

  private routeTo(ref: RegisterRef): RegisterRef {
    if (ref.space !== 'msr') return ref;
    const offlineError = this.shared.offline.get(ref.cpu);
    if (!offlineError) return ref;
    const other = ref.fallbacks?.find(({ id }) => !this.isOffline(id));
    if (!other) throw offlineError;
    return { ...ref, cpu: other.id };
  }
}

const DWORDS = [0xffff_ffffn, 0xffff_ffffn << 32n];

/** Whether a dropped write explains the wrong bits. Each dword of a 64-bit PCI register has a write of its own. */
const mayBeDropped = (ref: RegisterRef, wrong: bigint, changing: bigint): boolean =>
  (isTwoDwords(ref) ? DWORDS : [ALL_BITS]).every((bits) => (wrong & bits) === 0n || ((wrong ^ changing) & bits) === 0n);

const isPerThread = (ref: RegisterRef): ref is RegisterRef & MsrTarget & { fallbacks: undefined } =>
  ref.space === 'msr' && !ref.fallbacks;

export const deadBoxError = (ref: RegisterRef): SilentFailure =>
  new SilentFailure(`the box is dead: ${describeTarget(ref)} reads as all ones`, true);

const ignoredWriteError = (ref: RegisterRef, isDead: boolean): SilentFailure =>
  new SilentFailure(
    isDead
      ? `the box is dead: ${describeTarget(ref)} reads 0 whatever is written`
      : `a write to ${describeTarget(ref)} had no effect; an allowlist may be masking it`,
    isDead,
  );

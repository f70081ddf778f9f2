import { cached, present } from '../../base/collections';
import {
  type Acknowledgement,
  ALL_BITS,
  type RegisterBits,
  type RegisterRef,
  type RegisterWrite,
  type RegisterStep,
} from './steps';
import type { RegisterIo } from './register-io';

/** The bits of one register that a journal must put back. */
export interface SavedBits {
  readonly registers: RegisterIo;
  readonly ref: RegisterRef;
  mask: bigint;
  value: bigint;
  /** What we last made them, for those under `sure`. A write that fails leaves its bits in doubt. */
  ours: bigint;
  sure: bigint;
  wasWritten: boolean;
}

const merge = (old: bigint, fresh: bigint, mask: bigint): bigint => (old & ~mask) | (fresh & mask);

/** Makes the writes for one box. It remembers what each register held before the first, and can put that back. */
export class UndoLog {
  /** In the order of the first write. */
  private readonly found = new Map<string, SavedBits>();
  private readonly acknowledged = new Map<string, Acknowledgement>();

  constructor(private readonly registers: RegisterIo) {}

  run(steps: readonly RegisterStep[]): void {
    for (const step of steps) {
      if ('status' in step) {
        this.registers.acknowledge(step);
        if (step.unsaved) continue;
        const earlier = this.acknowledged.get(step.status.key)?.bits ?? 0n;
        this.acknowledged.set(step.status.key, { ...step, bits: step.bits | earlier });
      } else if (this.isWanted(step)) {
        this.apply(step);
      }
    }
  }

  /** Whether someone else has changed bits since we wrote them. */
  wasOverwritten({ ref, mask = ALL_BITS }: RegisterBits): boolean {
    const saved = this.found.get(ref.key);
    return saved !== undefined && ((this.registers.readControl(ref) ^ saved.ours) & saved.sure & mask) !== 0n;
  }

  /** Whether restoring would leave these bits clear. */
  foundClear({ ref, mask = ALL_BITS }: RegisterBits): boolean {
    return ((this.found.get(ref.key)?.value ?? ALL_BITS) & mask) === 0n;
  }

  /** Gives up what these steps touch, since another owner has it now and restoring would undo their work. */
  forget(steps: readonly (RegisterBits | Acknowledgement)[]): void {
    for (const step of steps) {
      if ('status' in step) this.takeAcknowledgement(step);
      else this.take(step);
    }
  }

  /** Puts back what these steps touch, or else everything, in reverse. Then clears the overflows that we caused. */
  restore(steps: readonly RegisterStep[] = [...this.found.values(), ...this.acknowledged.values()]): void {
    const { registers } = this;
    for (const step of steps.toReversed()) {
      const setting = 'status' in step ? undefined : this.take(step);
      // A write that was refused or never made has left nothing to put back, and one to put it back would be refused too.
      if (setting)
        registers.retryRestore(() => (setting.isInDoubt && registers.holds(setting)) || registers.set(setting));
    }
    for (const step of steps) {
      const acknowledgement = 'status' in step ? this.takeAcknowledgement(step) : undefined;
      if (acknowledgement) registers.retryRestore(() => registers.acknowledge(acknowledgement));
    }
  }

  private isWanted({ ref, mask = ALL_BITS, ifClear, ifSet }: RegisterWrite): boolean {
    if (ifSet) return (this.registers.readForeign(ref) & mask) !== 0n;
    return !ifClear || (this.registers.read(ref) & mask) === 0n;
  }

  private apply(setting: RegisterWrite): void {
    const { registers } = this;
    if (setting.unsaved) return void registers.set(setting);
    const { ref, value, mask = ALL_BITS } = setting;
    const isSaved = (mask & ~(this.found.get(ref.key)?.mask ?? 0n)) === 0n;
    const old = isSaved ? undefined : registers.read(ref);
    const saved = this.savedOf(ref);
    if (old !== undefined) saved.value = merge(old, saved.value, saved.mask);
    const believed = setting.enables && (saved.sure & mask) !== 0n ? saved.ours : undefined;
    saved.mask |= mask;
    saved.sure &= ~mask;
    if (registers.set(setting, old, believed)) saved.wasWritten = true;
    saved.ours = merge(saved.ours, value, mask);
    saved.sure |= mask & ref.stored;
  }

  private savedOf(ref: RegisterRef): SavedBits {
    const { registers, found } = this;
    const known = found.get(ref.key);
    if (known) return known;
    const saved = { registers, ref, mask: 0n, value: 0n, ours: 0n, sure: 0n, wasWritten: false };
    found.set(ref.key, saved);
    cached(registers.shared.saved, ref.key, (): SavedBits[] => []).push(saved);
    return saved;
  }

  /** Takes bits off the books, and gives those that we must put back. What others saved later falls to them. */
  private take({ ref, mask = ALL_BITS }: RegisterBits): (RegisterWrite & { isInDoubt: boolean }) | undefined {
    const key = ref.key;
    const saved = this.found.get(key);
    if (!saved) return undefined;
    const all = present(this.registers.shared.saved.get(key));
    let left = saved.mask & mask;
    for (const later of all.slice(all.indexOf(saved) + 1)) {
      later.value = merge(later.value, saved.value, left & later.mask);
      left &= ~later.mask;
    }
    const isInDoubt = (saved.sure & left) === 0n || !saved.wasWritten;
    saved.mask &= ~mask;
    saved.sure &= ~mask;
    if (saved.mask === 0n) {
      this.found.delete(key);
      all.splice(all.indexOf(saved), 1);
    }
    return left === 0n ? undefined : { ref, value: saved.value, mask: left, isInDoubt };
  }

  private takeAcknowledgement(step: Acknowledgement): Acknowledgement | undefined {
    const bits = this.acknowledged.get(step.status.key)?.bits ?? 0n;
    this.acknowledged.set(step.status.key, { ...step, bits: bits & ~step.bits });
    return bits & step.bits ? { ...step, bits: bits & step.bits } : undefined;
  }
}

import { cached, present } from '../../base/collections';
import { withBits, withoutBits } from '../../base/numbers';
import { orUndefined } from '../../base/or-undefined';
import { hasCode, SilentFailure } from './failures';
import type { RegisterIo } from './register-io';
import type { SavedBits } from './shared-bus-state';
import { type Acknowledgement, ALL_BITS, type MaskedRegister, type RegisterStep, type RegisterWrite } from './steps';

/**
 * Makes the writes for one box, and can undo them. The log saves each bit before the first write to it. Runs that
 * overlap in time can stop in any order: a bit that several runs changed is restored by the last of them to stop.
 */
export class UndoLog {
  /** By register key, in the order of the first write to each register. */
  private readonly entries = new Map<string, SavedBits>();
  private readonly acknowledged = new Map<string, Acknowledgement>();

  constructor(private readonly registers: RegisterIo) {}

  run(steps: readonly RegisterStep[]): void {
    for (const step of steps) {
      if ('status' in step) {
        this.registers.acknowledge(step);
        if (step.unsaved) continue;
        const earlier = this.acknowledged.get(step.status.key)?.bits;
        if (earlier === step.bits) continue;
        this.acknowledged.set(step.status.key, { ...step, bits: step.bits | (earlier ?? 0n) });
      } else if (this.isNeeded(step)) {
        this.apply(step);
      }
    }
  }

  /** Whether someone else has changed these bits since we wrote them. */
  wasOverwritten(control: MaskedRegister): boolean {
    // The other owner may since have put our bits back, but a write that we left out has still not been made.
    if (this.wasFoundTaken(control)) return true;
    const { ref, mask = ALL_BITS } = control;
    const saved = this.entries.get(ref.key);
    return saved !== undefined && ((this.registers.readControl(ref) ^ saved.ours) & saved.confirmed & mask) !== 0n;
  }

  /** Whether a write to this control was left out because another owner had taken it. This makes no access. */
  wasFoundTaken({ ref, mask = ALL_BITS }: MaskedRegister): boolean {
    return ((this.entries.get(ref.key)?.taken ?? 0n) & mask) !== 0n;
  }

  /** Whether restoring would undo this write. */
  foundOtherwise({ ref, value, mask = ALL_BITS }: RegisterWrite): boolean {
    return (((this.entries.get(ref.key)?.value ?? value) ^ value) & mask) !== 0n;
  }

  /** Drops the bits of these steps from the log, because restoring them would undo another owner's work. */
  forget(steps: readonly (MaskedRegister | Acknowledgement)[]): void {
    for (const step of steps) {
      if ('status' in step) this.takeAcknowledgement(step);
      else this.take(step);
    }
  }

  /** Restores the bits of these steps, or all bits, in reverse order. Then clears the overflows that we caused. */
  restore(steps: readonly RegisterStep[] = [...this.entries.values(), ...this.acknowledged.values()]): void {
    const { registers } = this;
    for (const step of steps.toReversed()) {
      const write = 'status' in step ? undefined : this.take(step);
      // If our write was refused, writing the old value would be refused too, so first check whether that is needed.
      if (write) registers.retryRestore(() => (write.isInDoubt && registers.holds(write)) || registers.set(write));
    }
    for (const step of steps) {
      const acknowledgement = 'status' in step ? this.takeAcknowledgement(step) : undefined;
      if (acknowledgement) registers.retryRestore(() => registers.acknowledge(acknowledgement));
    }
  }

  private isNeeded({ ref, mask = ALL_BITS, ifClear, ifSet }: RegisterWrite): boolean {
    if (ifSet) return (this.registers.readForeign(ref) & mask) !== 0n;
    return !ifClear || (this.registers.read(ref) & mask) === 0n;
  }

  private apply(write: RegisterWrite): void {
    const { registers } = this;
    if (write.unsaved) return void registers.set(write);
    const { ref, value, mask = ALL_BITS } = write;
    const isSaved = withoutBits(mask, this.entries.get(ref.key)?.mask ?? 0n) === 0n;
    const old = isSaved && !write.isSharedControl ? undefined : registers.read(ref);
    const saved = this.savedOf(write);
    if (write.isSharedControl && (present(old) ^ saved.ours) & saved.confirmed & mask)
      return void (saved.taken |= mask);
    if (old !== undefined) saved.value = withBits(old, saved.value, saved.mask);
    const previous = write.enables && (saved.confirmed & mask) !== 0n ? saved.ours : undefined;
    const { confirmed } = saved;
    const confirm = (held: bigint): void => {
      saved.ours = withBits(saved.ours, held, mask);
      saved.confirmed |= mask & ref.stored;
    };
    saved.mask |= mask;
    saved.confirmed = withoutBits(saved.confirmed, mask);
    try {
      if (registers.set(write, old, previous)) saved.wasWritten = true;
    } catch (error) {
      // Unless it was forbidden, the write may have worked. Only with its outcome can a later takeover be told from it.
      const found = hasCode(error, 'EACCES', 'EPERM') ? undefined : orUndefined(() => registers.read(ref));
      if (found !== undefined) {
        const changing = (old === undefined ? (saved.ours ^ value) | ~confirmed : old ^ value) & mask & ref.stored;
        const isTaken =
          write.enables && !(error instanceof SilentFailure) && registers.isForeign(write, found, changing);
        confirm(isTaken ? value : withBits(value, found, changing));
      }
      saved.wasWritten = false;
      throw error;
    }
    confirm(value);
  }

  private savedOf({ ref }: MaskedRegister): SavedBits {
    const { runId, shared } = this.registers;
    return cached(this.entries, ref.key, () => {
      const saved = { runId, ref, mask: 0n, value: 0n, ours: 0n, confirmed: 0n, taken: 0n, wasWritten: false };
      cached(shared.saved, ref.key, (): SavedBits[] => []).push(saved);
      return saved;
    });
  }

  /**
   * Removes these bits from the log, and returns the write that restores them. If a later run also saved them, it
   * inherits our original value and restores them instead.
   */
  private take({ ref, mask = ALL_BITS }: MaskedRegister): (RegisterWrite & { isInDoubt: boolean }) | undefined {
    const { key } = ref;
    const saved = this.entries.get(key);
    if (!saved) return undefined;
    const all = present(this.registers.shared.saved.get(key));
    let left = saved.mask & mask;
    for (const later of all.slice(all.indexOf(saved) + 1)) {
      later.value = withBits(later.value, saved.value, left & later.mask);
      left &= ~later.mask;
    }
    const isInDoubt = (saved.confirmed & left) === 0n || !saved.wasWritten;
    saved.mask &= ~mask;
    saved.taken &= ~mask;
    saved.confirmed &= ~mask;
    if (saved.mask === 0n) {
      this.entries.delete(key);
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

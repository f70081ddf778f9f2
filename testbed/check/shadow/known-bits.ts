import { withBits, withoutBits } from '../../../base/numbers';

/** The value of a register, as far as the traffic has shown it. */
export class KnownBits {
  /** The present value, with 0 in the bits that are not `known`. */
  value = 0n;
  known = 0n;
  /** What each bit held before the software first wrote it, with 0 in the bits that are not `foundKnown`. */
  found = 0n;
  foundKnown = 0n;
  /** The bits that changed before the software first wrote them. Restoring either of their values is right. */
  drifted = 0n;
  /** The bits that the software has written. */
  touched = 0n;
  /** Another owner's last read, less the bits learnt since. The rules ignore it, and the report shows it. */
  foreignRead: { readonly value: bigint; mask: bigint } | undefined;

  /** The bits under `mask`, if all of them are known. */
  bits(mask: bigint): bigint | undefined {
    return (this.known & mask) === mask ? this.value & mask : undefined;
  }

  learn(value: bigint, mask: bigint): void {
    this.value = withBits(this.value, value, mask);
    this.known |= mask;
    if (this.foreignRead) this.foreignRead.mask &= ~mask;
  }

  /** Like `learn`, for a value that the software did not write, and so may be the one to restore. */
  observe(value: bigint, mask: bigint): void {
    this.learn(value, mask);
    const untouched = withoutBits(mask, this.touched);
    if (untouched === 0n) return;
    this.drifted |= (this.found ^ value) & untouched & this.foundKnown;
    this.found = withBits(this.found, value, untouched);
    this.foundKnown |= untouched;
  }
}

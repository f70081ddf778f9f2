// The table in memory to which DS_AREA points (Linux, `intel_ds.h`). Its first four words are for BTS.

/** The linear addresses that describe the PEBS buffer. */
export interface PebsBufferBounds {
  readonly base: bigint;
  /** Where the next record goes. */
  readonly index: bigint;
  /** The first byte past the buffer. */
  readonly maximum: bigint;
  /** A record that takes the index this far raises a PMI. */
  readonly threshold: bigint;
}

export const debugStoreOffsets = { base: 0x20n, index: 0x28n, maximum: 0x30n, threshold: 0x38n };

/** Where the value is that a counter gets after each of its records. `bit` is the counter's in the global control. */
export const resetValueOffset = (bit: number): bigint => BigInt(bit < 32 ? 0x40 + 8 * bit : 0x80 + 8 * (bit - 32));

/** A `DataView` would be slow, since V8 must first move a small array off its heap. */
export const wordAt = (bytes: Uint8Array, offset = 0): bigint =>
  (Buffer.prototype as Buffer).readBigUInt64LE.call(bytes, offset);

/** Undefined if the table is not mapped. */
export function readBufferBounds(
  memory: { read(address: bigint, bytes: number): Uint8Array | undefined },
  area: bigint,
): PebsBufferBounds | undefined {
  const bytes = memory.read(BigInt.asUintN(64, area + debugStoreOffsets.base), 32);
  return (
    bytes && {
      base: wordAt(bytes, 0),
      index: wordAt(bytes, 8),
      maximum: wordAt(bytes, 16),
      threshold: wordAt(bytes, 24),
    }
  );
}

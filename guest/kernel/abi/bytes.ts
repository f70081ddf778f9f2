/** A Linux path is bytes in no known encoding, so paths are held as Latin-1 strings, one character for each byte. */
export const pathBytes = (path: string): Buffer => Buffer.from(path, 'latin1');

/** Converts one of Node's UTF-8 paths to that form. */
export const bytePath = (path: string): string => Buffer.from(path).toString('latin1');

export const cString = (path: string): Buffer => pathBytes(`${path}\0`);

/** Encodes an array of C `long`s. */
export function longs(...values: readonly (bigint | number)[]): Buffer {
  const bytes = Buffer.allocUnsafe(values.length * 8);
  values.forEach((value, index) => bytes.writeBigUInt64LE(BigInt.asUintN(64, BigInt(value)), index * 8));
  return bytes;
}

/** Encodes an array of C `int`s. */
export function ints(...values: readonly (bigint | number)[]): Buffer {
  const bytes = Buffer.allocUnsafe(values.length * 4);
  values.forEach((value, index) => bytes.writeUInt32LE(Number(value) >>> 0, index * 4));
  return bytes;
}

export const low32 = (value: bigint): number => Number(BigInt.asUintN(32, value));

import { cached } from '../base/collections';
import { InputError } from '../base/input/input-error';
import { hex, lowBits, plural } from '../base/numbers';

export type Access = 'read-write' | 'read-only' | 'write-only' | 'write-1-to-clear';

/** A run of adjacent bits. A split field has several, least significant first. */
interface Slice {
  readonly shift: bigint;
  readonly mask: bigint;
  /** Where these bits stand in the field's own value. */
  readonly valueShift: bigint;
}

interface Position {
  readonly slices: readonly Slice[];
  readonly width: number;
  readonly mask: bigint;
}

/** Thousands of fields are declared at start-up, in a few dozen positions. */
const positions = new Map<string, Position>();

function positionOf(name: string, bits: string): Position {
  let width = 0;
  const slices = bits.split(',').map((part) => {
    const [high = NaN, low = high] = part.split(':').map(Number);
    if (!(high >= low)) throw new Error(`${name}: bad bit range ${part}`);
    const slice = { shift: BigInt(low), mask: lowBits(high - low + 1), valueShift: BigInt(width) };
    width += high - low + 1;
    return slice;
  });
  return { slices, width, mask: slices.reduce((all, { shift, mask }) => all | (mask << shift), 0n) };
}

export class Field {
  readonly mask: bigint;
  readonly width: number;
  private readonly slices: readonly Slice[];
  private readonly lowest: bigint;

  /** @param bits as in a datasheet, least significant part first: `22`, `15:8` or `7:0,35:32` */
  constructor(
    readonly name: string,
    readonly bits: string,
    readonly access: Access,
  ) {
    ({
      slices: this.slices,
      width: this.width,
      mask: this.mask,
    } = cached(positions, bits, () => positionOf(name, bits)));
    this.lowest = this.slices[0]?.shift ?? 0n;
  }

  read(register: bigint): number {
    return Number(this.readWide(register));
  }

  /** For a field that may be wider than the 53 bits of a `number`. */
  readWide(register: bigint): bigint {
    const own = register & this.mask;
    if (own === 0n) return own;
    if (this.slices.length === 1) return own >> this.lowest;
    let value = 0n;
    for (const { shift, mask, valueShift } of this.slices) value |= ((register >> shift) & mask) << valueShift;
    return value;
  }

  isSet(register: bigint): boolean {
    return (register & this.mask) !== 0n;
  }

  /** The register bits for this value of the field. */
  encode(value: bigint | number): bigint {
    const wide = BigInt(value);
    if (BigInt.asUintN(this.width, wide) !== wide) {
      const size = plural(this.width, 'bit');
      throw new InputError(`${hex(wide)} is too wide for ${this.name} (${size}, at most ${hex(lowBits(this.width))})`);
    }
    let register = 0n;
    for (const { shift, mask, valueShift } of this.slices) register |= ((wide >> valueShift) & mask) << shift;
    return register;
  }

  write(register: bigint, value: bigint | number): bigint {
    return (register & ~this.mask) | this.encode(value);
  }
}

export const field = (name: string, bits: string | number, access: Access = 'read-write'): Field =>
  new Field(name, String(bits), access);

export type Fields = Readonly<Partial<Record<string, Field>>>;

export interface LayoutOptions {
  readonly width?: 32 | 64;
  readonly reset?: bigint;
  /** What becomes of a 1 written outside every field. `kept` is for controls that exist but are not modelled. */
  readonly otherBits?: 'dropped' | 'fault' | 'kept';
  /** Whether the register refuses every write with a #GP. */
  readonly writesFault?: boolean;
  /** Whether it holds a linear address, and refuses one whose top 17 bits differ. */
  readonly canonical?: boolean;
}

/** What a register holds and how it takes a write. The model, the encoder and `decode` all read this. */
export interface Layout<F extends Fields = Fields> extends Required<LayoutOptions> {
  readonly fields: F;
  /** Bits that belong to a field. */
  readonly declaredMask: bigint;
  /** Bits that take the written value. */
  readonly storedMask: bigint;
  readonly clearedByOneMask: bigint;
}

export function fieldsOf(layout: Pick<Layout, 'fields'>): [key: string, field: Field][] {
  return Object.entries(layout.fields).flatMap(([key, each]) => (each ? [[key, each]] : []));
}

export function layout<F extends Fields>(fields: F, options: LayoutOptions = {}): Layout<F> {
  const { width = 64, reset = 0n, otherBits = 'dropped', writesFault = false, canonical = false } = options;
  const all = lowBits(width);
  let [declaredMask, storedMask, clearedByOneMask] = [0n, 0n, 0n];
  for (const each of Object.values(fields)) {
    if (!each) continue;
    if (declaredMask & each.mask) throw new Error(`${each.name} overlaps another field`);
    if (each.mask > all) throw new Error(`${each.name} lies outside the register`);
    declaredMask |= each.mask;
    if (each.access === 'read-write') storedMask |= each.mask;
    if (each.access === 'write-1-to-clear') clearedByOneMask |= each.mask;
  }
  if (otherBits === 'kept') storedMask |= all & ~declaredMask;
  return { fields, width, reset, otherBits, writesFault, canonical, declaredMask, storedMask, clearedByOneMask };
}

/** A register that is one count and nothing else. */
export function countLayout(width: number, options: LayoutOptions = {}): Layout<{ count: Field }> {
  return layout({ count: field('Count', `${width - 1}:0`, options.writesFault ? 'read-only' : 'read-write') }, options);
}

export function refusesWrite({ writesFault, otherBits, declaredMask, canonical }: Layout, value: bigint): boolean {
  if (canonical && BigInt.asIntN(48, value) !== BigInt.asIntN(64, value)) return true;
  return writesFault || (otherBits === 'fault' && (value & ~declaredMask) !== 0n);
}

/** What a register that held `old` holds after `value` is written. */
export function afterWrite({ storedMask, clearedByOneMask }: Layout, old: bigint, value: bigint): bigint {
  if (old === 0n) return value & storedMask;
  return (old & ~storedMask & ~(value & clearedByOneMask)) | (value & storedMask);
}

import { cached } from '../base/collections';
import { InputError } from '../base/input/input-error';
import { hex, lowBits, plural, withBits } from '../base/numbers';

export type AccessMode = 'read-write' | 'read-only' | 'write-only' | 'write-1-to-clear';

/** In the order of the architectural records' BR_TYPE. Far branches are system calls, interrupts and their returns. */
export const recordedKinds = [
  'conditionalTaken',
  'indirectJump',
  'jump',
  'indirectCall',
  'call',
  'return',
  'farBranch',
] as const;
export type RecordedKind = (typeof recordedKinds)[number];
export type BranchClass = RecordedKind | 'user' | 'kernel';
export type BranchFact = 'from' | 'to' | 'mispredicted' | 'cycles' | 'hasCycles' | 'kind' | 'valid' | 'speculative';

/** What a field does to the branch records. `branch-records.ts` interprets these. */
type BranchAction =
  | 'record-branches'
  | 'freeze-branches'
  /** While the field is set, a PMI sets the `freeze-branches` field or, if there is none, clears `record-branches`. */
  | 'freeze-branches-on-pmi'
  /** The role's `branches` are recorded only while the field is set, or only while it is clear. */
  | 'keep-branches'
  | 'drop-branches'
  | 'stack-calls'
  | 'point-to-newest-branch'
  /** The number of records in use. A write also clears them all. */
  | 'limit-branch-depth'
  /** Hardware sets it to the fact that the role `shows`. */
  | 'show-branch';

export type FieldAction =
  | BranchAction
  /** The counters run only while the field is set. */
  | 'enable'
  /** The counters stop while the field is set. A write-only freeze lasts until an `unfreeze` is written. */
  | 'freeze'
  | 'unfreeze'
  /** Hardware sets it when a counter overflows. */
  | 'flag-overflow'
  /** Writing 1 zeroes the counters' controls, or their counts. */
  | 'reset-control'
  | 'reset-count'
  /** One flag of a fixed counter's control, in a register that the fixed counters share. */
  | 'control-fixed'
  /** While the field is set, a PMI stops the counters through the fields marked `shutByPmi`. */
  | 'freeze-on-pmi'
  /** One bit for each core that an uncore overflow interrupts. */
  | 'route-pmi'
  | 'show-in-use'
  /** Hardware keeps it at the share of the slots counter that went to one use. */
  | 'show-share'
  | 'enable-free-running'
  | 'enable-pebs'
  /** Adds a group of words to an adaptive PEBS record. */
  | 'choose-pebs-groups'
  | 'locate-debug-store';

/**
 * What a field does to counters. A field of a counter's control acts on that counter. A field of any other register
 * acts on all the counters of the register's `box`, or of the boxes that the register `governs`.
 */
export interface FieldRole {
  readonly does: FieldAction;
  /** For a field with one bit for each counter or box, from its lowest bit up. `governs` gives a box's bit. */
  readonly bitPer?: 'general-counter' | 'fixed-counter' | 'counter-fixed-first' | 'box';
  /** Whether the field has no effect on fixed counters. */
  readonly generalOnly?: boolean;
  /** Whether a PMI makes the hardware clear this enable, or set this freeze. */
  readonly shutByPmi?: boolean;
  /** For `control-fixed`: the fixed counter, and the key of the same flag in a general counter's control. */
  readonly index?: number;
  readonly like?: string;
  readonly branches?: readonly BranchClass[];
  readonly shows?: BranchFact;
}

/** A run of adjacent bits. A split field has several, least significant first. */
interface Slice {
  readonly shift: bigint;
  readonly mask: bigint;
  /** The position of these bits in the field's own value. */
  readonly valueShift: bigint;
}

interface Position {
  readonly slices: readonly Slice[];
  readonly width: number;
  readonly mask: bigint;
}

/** A cache, because thousands of fields are declared at start-up, in only a few dozen positions. */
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
    readonly access: AccessMode,
    readonly role?: FieldRole,
  ) {
    const position = cached(positions, bits, () => positionOf(name, bits));
    this.slices = position.slices;
    this.width = position.width;
    this.mask = position.mask;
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
    return withBits(register, this.encode(value), this.mask);
  }
}

export const field = (
  name: string,
  bits: string | number,
  access: AccessMode = 'read-write',
  role?: FieldRole,
): Field => new Field(name, String(bits), access, role);

export type Fields = Readonly<Partial<Record<string, Field>>>;

export interface LayoutOptions {
  readonly width?: 32 | 64;
  readonly reset?: bigint;
  /** What happens to a 1 written outside every field. `kept` is for bits that exist but are not modelled. */
  readonly otherBits?: 'dropped' | 'fault' | 'kept';
  /** Whether the register refuses every write with a #GP. */
  readonly writesFault?: boolean;
  /** Whether the register holds a linear address, and refuses one whose top 17 bits are not all equal. */
  readonly canonical?: boolean;
  /** Unless this is empty, the register refuses every other value. */
  readonly onlyValues?: readonly bigint[];
}

/** A register's fields and how it treats a write. The model, the encoder and `decode` all read this. */
export interface Layout<F extends Fields = Fields> extends Required<LayoutOptions> {
  readonly fields: F;
  /** Bits that belong to a field. */
  readonly declaredMask: bigint;
  /** Bits that take the written value. */
  readonly storedMask: bigint;
  readonly clearedByOneMask: bigint;
  /** Bits that do something when a 1 is written, and do not keep the 1. The next three masks are among them. */
  readonly actingMask: bigint;
  readonly resetMask: bigint;
  readonly hiddenFreezeMask: bigint;
  readonly unfreezeMask: bigint;
  /** Bits that stop counters while they are set, whether or not a read shows them. */
  readonly freezeMask: bigint;
}

export function fieldsOf(layout: Pick<Layout, 'fields'>): [key: string, field: Field][] {
  return Object.entries(layout.fields).flatMap(([key, each]) => (each ? [[key, each]] : []));
}

/** Copies of fields without their roles, for a register that clears or sets a status. */
export const sameBits = (fields: Fields, access: AccessMode): Fields =>
  Object.fromEntries(fieldsOf({ fields }).map(([key, { name, bits }]) => [key, field(name, bits, access)]));

export const fieldsThat = ({ fields }: Pick<Layout, 'fields'>, action: FieldAction): Field[] =>
  Object.values(fields).filter((each): each is Field => each?.role?.does === action);

export function layout<F extends Fields>(fields: F, options: LayoutOptions = {}): Layout<F> {
  const { width = 64, reset = 0n, otherBits = 'dropped', writesFault = false, canonical = false } = options;
  const { onlyValues = [] } = options;
  const all = lowBits(width);
  let [declaredMask, storedMask, clearedByOneMask, actingMask] = [0n, 0n, 0n, 0n];
  let [resetMask, freezeMask, unfreezeMask] = [0n, 0n, 0n];
  for (const each of Object.values(fields)) {
    if (!each) continue;
    const { name, mask, access, role } = each;
    if (declaredMask & mask) throw new Error(`${name} overlaps another field`);
    if (mask > all) throw new Error(`${name} lies outside the register`);
    declaredMask |= mask;
    if (access === 'read-write') storedMask |= mask;
    else if (access !== 'read-only') actingMask |= mask;
    if (access === 'write-1-to-clear') clearedByOneMask |= mask;
    if (role?.does === 'reset-control' || role?.does === 'reset-count') resetMask |= mask;
    if (role?.does === 'freeze') freezeMask |= mask;
    if (role?.does === 'unfreeze') unfreezeMask |= mask;
  }
  if (otherBits === 'kept') storedMask |= all & ~declaredMask;
  const masks = { declaredMask, storedMask, clearedByOneMask, actingMask, resetMask, freezeMask, unfreezeMask };
  const hiddenFreezeMask = freezeMask & actingMask;
  return { fields, width, reset, otherBits, writesFault, canonical, onlyValues, ...masks, hiddenFreezeMask };
}

/** The layout of a register that holds only a count. */
export function countLayout(width: number, options: LayoutOptions = {}): Layout<{ count: Field }> {
  return layout({ count: field('Count', `${width - 1}:0`, options.writesFault ? 'read-only' : 'read-write') }, options);
}

export function refusesWrite(layout: Layout, value: bigint): boolean {
  const { writesFault, otherBits, declaredMask, canonical, onlyValues } = layout;
  if (onlyValues.length > 0 && !onlyValues.includes(value)) return true;
  if (canonical && BigInt.asIntN(48, value) !== BigInt.asIntN(64, value)) return true;
  return writesFault || (otherBits === 'fault' && (value & declaredMask) !== value);
}

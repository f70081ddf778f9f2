import type { RegisterDef } from '../pmu/register-def';

/** A range of physical addresses that a device decodes. Offsets outside `constants` and `defs` read as 0 and ignore writes. */
export interface MemoryWindow {
  readonly base: bigint;
  readonly bytes: bigint;
  /** The socket that the device belongs to. */
  readonly socket: number;
  /** Their addresses are offsets from `base`. */
  readonly defs: readonly RegisterDef[];
  /** Read-only dwords, by offset. */
  readonly constants?: ReadonlyMap<number, bigint>;
}

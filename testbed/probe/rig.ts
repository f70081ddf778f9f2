import { readPlace, writePlace } from '../../driver/access';
import { isSetting } from '../../driver/linux/footprint';
import type { Place, Step } from '../../driver/steps';
import { hex } from '../../pmu/base/numbers';
import { type Bus, BusError, type CpuidResult } from '../../pmu/bus';
import type { Counter } from './counters';

/** Long enough for every clock to tick, and for a sleeping CPU to be seen awake. */
const WAIT_MS = 1;

/** A machine on which experiments run: the host, or the model. */
export interface Side {
  readonly bus: Bus;
  pause(ms: number): void;
  /** Puts back all that has been written. */
  undo(): void;
}

/** What an experiment does to a machine. Its findings are words, so that two machines can agree on them. */
export class Rig {
  constructor(private readonly side: Side) {}

  cpuid({ driver }: Counter, leaf: number): CpuidResult {
    return this.side.bus.cpuid(driver.box.home.id, leaf);
  }

  read(place: Place): bigint {
    return readPlace(this.side.bus, place);
  }

  write(place: Place, value: bigint): void {
    writePlace(this.side.bus, place, value);
  }

  /** Unlike the driver's, these writes are not read back: what they do is the question. */
  run(steps: readonly Step[]): void {
    for (const step of steps) {
      if (!isSetting(step)) {
        const pending = this.read(step.status) & step.bits;
        if (pending !== 0n) this.write(step.clear, pending);
      } else if (step.mask === undefined) {
        this.write(step.place, step.value);
      } else {
        const old = this.read(step.place);
        const value = (old & ~step.mask) | (step.value & step.mask);
        if (value !== old && !(step.ifClear && old & step.mask)) this.write(step.place, value);
      }
    }
  }

  wait(): void {
    this.side.pause(WAIT_MS);
  }

  /** What a register reads after a write to it, or to `through`. */
  after(place: Place, value: bigint, through = place): string {
    return orFault(() => {
      this.write(through, value);
      return `reads ${hex(this.read(place))}`;
    });
  }

  motionOf(count: Place): string {
    const before = this.read(count);
    this.wait();
    return this.read(count) === before ? 'stands still' : 'counts';
  }

  bitsOf(place: Place, mask: bigint): string {
    return this.read(place) & mask ? 'set' : 'clear';
  }
}

/** A #GP is a finding. Any other refusal means that the experiment cannot be made. */
export function orFault(observe: () => string): string {
  try {
    return observe();
  } catch (error) {
    if (error instanceof BusError && error.code === 'EIO') return '#GP';
    throw error;
  }
}

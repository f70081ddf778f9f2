import { longs } from '../../abi/bytes';
import { PAGE_BYTES } from '../../abi/flags';
import type { SharedMemory } from '../../virtual-file';

/** Offsets in `struct perf_event_mmap_page`. */
const offsets = { head: 1024, tail: 1032, dataOffset: 1040 };

/** The data pages of an event's mapping. The kernel moves `data_head`, and the program moves `data_tail`. */
export class RingBuffer {
  isPaused: boolean;
  /** A wake-up has happened that no `poll` has reported yet. */
  isReadable = false;
  /** One function for each event that writes here. All are called at a wake-up. */
  readonly waiters = new Set<() => void>();
  /** The records that were dropped since the last PERF_RECORD_LOST. */
  lost = 0n;
  private readonly size: bigint;
  private readonly watermark: bigint;
  private head = 0n;
  private wokenAt = 0n;
  private samplesSinceWakeUp = 0;

  /** @param overwrites the mapping is read-only, so the program cannot say what it has read */
  constructor(
    private readonly memory: SharedMemory,
    readonly dataBytes: number,
    private readonly overwrites: boolean,
    watermark: number,
  ) {
    this.size = BigInt(dataBytes);
    this.watermark = BigInt(Math.min(watermark, dataBytes) || dataBytes / 2);
    this.isPaused = dataBytes === 0;
    memory.write(offsets.dataOffset, longs(PAGE_BYTES, dataBytes));
  }

  /** Writes whole records, and returns whether there was room. Backwards, the head counts down from 0. */
  write(records: Buffer, isBackward: boolean): boolean {
    const { memory, size } = this;
    const bytes = BigInt(records.length);
    if (this.isPaused || bytes > this.room(isBackward)) return false;
    const start = Number((isBackward ? this.head - bytes : this.head) & (size - 1n));
    this.head += isBackward ? -bytes : bytes;
    const beforeEnd = this.dataBytes - start;
    memory.write(PAGE_BYTES + start, records.subarray(0, beforeEnd));
    if (records.length > beforeEnd) memory.write(PAGE_BYTES, records.subarray(beforeEnd));
    memory.write(offsets.head, longs(this.head));
    if ((isBackward ? -this.head : this.head) - this.wokenAt > this.watermark) {
      this.wokenAt += this.watermark;
      this.wakeUp();
    }
    return true;
  }

  /** Wakes the readers at every `wakeupEvents`th sample. */
  countSample(wakeupEvents: number): void {
    if (wakeupEvents === 0 || ++this.samplesSinceWakeUp < wakeupEvents) return;
    this.samplesSinceWakeUp -= wakeupEvents;
    this.wakeUp();
  }

  private wakeUp(): void {
    this.isReadable = true;
    for (const wake of this.waiters) wake();
  }

  /** One byte stays free, so that a full buffer differs from an empty one. */
  private room(isBackward: boolean): bigint {
    if (this.overwrites) return this.size;
    const ahead = this.memory.read(offsets.tail, 8).readBigUInt64LE() - this.head;
    return ((isBackward ? -ahead : ahead) - 1n) & (this.size - 1n);
  }
}

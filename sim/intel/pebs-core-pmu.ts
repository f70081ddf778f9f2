/*
 * PEBS. The overflow of a precise counter arms it, and its next event makes the processor write a record to the buffer
 * that the debug store describes. That clears the overflow bit and reloads the counter. Only the buffer interrupts.
 */
import { cached, present } from '../../base/collections';
import { bitAt } from '../../base/numbers';
import { isPreciseOn } from '../../events/intel/precise';
import { LOAD_LATENCY } from '../../pmu/intel/core-unit';
import { debugStoreOffsets, readBufferBounds, resetValueOffset, wordAt } from '../../pmu/intel/debug-store';
import { isAmong, type PebsDesign, preciseEventOf, totalCycles } from '../../pmu/intel/pebs-designs';
import { adaptiveRecord, encodeRecord, recordGroups } from '../../pmu/intel/pebs-record';
import { bufferThreshold, pebsCounterBits, preciseStoreBit } from '../../pmu/intel/pebs-registers';
import type { RegisterDef } from '../../pmu/register-def';
import { configMask } from '../../pmu/unit';
import { tsc } from '../../pmu/x86';
import type { Counter, Feed } from '../hardware/counter';
import type { DeviceState } from '../hardware/device';
import { Lbr } from '../hardware/lbr';
import { IntelCorePmu } from './core-pmu';
import { memoryWords } from './pebs-memory';

const CYCLES = 0x3cn;
/** Before this format, a record has the other bits of the global status beside those of the counters that it is for. */
const FIRST_WITH_APPLICABLE_COUNTERS = 3;

interface PebsState extends DeviceState {
  readonly armed?: readonly number[];
}

/** One thread's counters, on a core that has PEBS. */
export class PebsCorePmu extends IntelCorePmu {
  /** No register shows this: a counter stays armed when software clears its overflow bit. */
  private armed = new Set<number>();
  /** By counter and event select: how many events after its overflow a record is written, or false if none is. */
  private readonly lags: Map<bigint, bigint | false>[] = [];
  /** A PMI handler stops and starts every counter, so each keeps its last feed. */
  private readonly lastFeeds: { select: bigint; filter: bigint; feed: Feed }[] = [];

  override write(def: RegisterDef, value: bigint): void {
    super.write(def, value);
    if (this.armed.size === 0) return;
    for (const index of this.armed) if (!this.isPrecise(index)) this.armed.delete(index);
  }

  override save(): PebsState {
    const state = super.save();
    return this.armed.size > 0 ? { ...state, armed: [...this.armed] } : state;
  }

  override load(state: PebsState): void {
    this.armed = new Set(state.armed);
    super.load(state);
  }

  protected override storeCount(counter: Counter, value: bigint, register: RegisterDef): void {
    if (this.armed.size > 0) this.armed.delete(this.counters.indexOf(counter));
    super.storeCount(counter, value, register);
  }

  protected override selectedFeed(index: number, select: bigint, filter: bigint): Feed {
    if (!this.isPrecise(index)) return super.selectedFeed(index, select, filter);
    const known = this.lastFeeds[index];
    if (known?.select === select && known.filter === filter) return known.feed;
    const feed = this.recordingFeed(index, select, filter);
    this.lastFeeds[index] = { select, filter, feed };
    return feed;
  }

  protected override wrapped(index: number): void {
    super.wrapped(index);
    if (this.isPrecise(index)) this.armed.add(index);
  }

  protected override concludeOverflows(): void {
    // A short period can end several times in one cycle.
    while (this.armed.size > 0) {
      const due = [...this.armed].filter((index) => this.counter(index).read() >= this.eventsToRecord(index));
      if (due.length === 0) break;
      const isWritten = this.writeRecord(due);
      for (const index of due) {
        this.armed.delete(index);
        if (isWritten) this.reload(index);
        else this.counter(index).rearm();
      }
    }
    // A counter that interrupts has used its alarm at the overflow.
    if (this.hasOverflowed) for (const index of this.armed) this.counter(index).rearm();
    super.concludeOverflows();
  }

  private recordingFeed(index: number, select: bigint, filter: bigint): Feed {
    const { unit } = this.context.box;
    const config = select & configMask(unit);
    // The wiring of cycles is quicker than that of a threshold, and gives the same count.
    const counted = Object.values(totalCycles).includes(config) ? select ^ config ^ CYCLES : select;
    const [lag, interrupts] = [this.eventsToRecord(index), this.interrupts(select)];
    return {
      ...this.preciseFeedOf(counted, unit.maxIncrement, filter),
      wrapsToInterrupt: () => (this.armed.has(index) ? 0n : 1n),
      eventsAfterWrap: () => (interrupts && !this.armed.has(index) ? 0n : lag),
    };
  }

  private get design(): PebsDesign {
    return present(this.context.box.unit.pebs);
  }

  private get area(): bigint {
    return this.get(present(this.defs.debugStore));
  }

  /** The counter's bit in the global status and in PEBS_ENABLE. */
  private bitOf(index: number): bigint {
    return present(this.rolesAt(index).overflowBits[0]).mask;
  }

  private isPrecise(index: number): boolean {
    const def = present(this.defs.pebsEnable);
    const enabled = this.get(def);
    if (enabled === 0n || this.area === 0n || !(enabled & pebsCounterBits(def) & this.bitOf(index))) return false;
    return this.lagOf(index) !== false;
  }

  private lagOf(index: number): bigint | false {
    const select = this.eventSelect(index);
    return cached((this.lags[index] ??= new Map()), select, () => {
      const [bit, { reducedSkid }] = [this.bitOf(index), this.design];
      if (!isPreciseOn(this.catalog, this.context.box.unit, select, bit)) return false;
      return reducedSkid && reducedSkid.counters & bit && isAmong(reducedSkid, select) ? 0n : 1n;
    });
  }

  private eventsToRecord(index: number): bigint {
    return this.lagOf(index) || 0n;
  }

  /** Returns false if the record has no place, because the buffer is full or not mapped. */
  private writeRecord(due: readonly number[]): boolean {
    const { memory } = this.context.execution;
    const bounds = readBufferBounds(memory, this.area);
    if (!bounds) return false;
    const record = this.recordOf(due);
    const end = bounds.index + BigInt(record.length);
    if (bounds.index < bounds.base || end > bounds.maximum || !memory.write(bounds.index, record)) return false;
    memory.write(this.inDebugStore(debugStoreOffsets.index), Buffer.from(BigUint64Array.of(end).buffer));
    if (end < bounds.threshold) return true;
    this.setBits(this.defs.globalStatus, bufferThreshold.mask);
    this.hasOverflowed = true;
    return true;
  }

  /** Counters that are due at the same instruction share one record. */
  private recordOf(due: readonly number[]): Uint8Array {
    const { design, defs, context } = this;
    const instruction = context.execution.lastInstruction();
    const selects = due.map((index) => this.eventSelect(index));
    const { pebsEnable, pebsDataConfig, filters } = defs;
    const groups = pebsDataConfig && selects.some((each) => adaptiveRecord.isSet(each)) ? this.get(pebsDataConfig) : 0n;
    const storesAreOn = this.get(present(pebsEnable)) & preciseStoreBit(present(pebsEnable));
    const threshold = filters[LOAD_LATENCY] ? Number(this.get(filters[LOAD_LATENCY])) : 0;
    const accesses = selects
      .map((select) => preciseEventOf(design, select)?.records)
      .map((facts) =>
        memoryWords(design, facts === 'precise-store' && !storesAreOn ? undefined : facts, instruction, threshold),
      );
    const bitsOf = (indices: readonly number[]): bigint => indices.reduce((bits, each) => bits | this.bitOf(each), 0n);
    const otherStatus = this.get(defs.globalStatus) & ~bitsOf([...this.armed]);
    // The event that tells the most about the access fills those words.
    const [{ dataAddress, dataSource, latency } = {}] = accesses.sort(
      (a, b) => Object.keys(b).length - Object.keys(a).length,
    );
    const words = {
      dataAddress,
      dataSource,
      latency,
      eventingIp: instruction.address,
      counters: bitsOf(due) | (design.format < FIRST_WITH_APPLICABLE_COUNTERS ? otherStatus : 0n),
      tsc: context.deviceAt(this.cpu, tsc).read(tsc),
    };
    const branches = recordGroups.branches.isSet(groups) ? Lbr.of(context)?.newestFirst() : undefined;
    return encodeRecord(
      design.format,
      groups,
      { words, vectors: instruction.vectors, branches },
      instruction.registers,
    );
  }

  /** Events that came after the one that wrote the record, in the same cycle, count towards the next period. */
  private reload(index: number): void {
    const { globalStatus } = this.defs;
    const [counter, bit, { width }] = [this.counter(index), this.bitOf(index), this.context.box.unit];
    const bytes = this.context.execution.memory.read(this.inDebugStore(resetValueOffset(Math.log2(Number(bit)))), 8);
    const reset = bytes ? BigInt.asUintN(width, wordAt(bytes)) : 0n;
    const value = reset + counter.read() - this.eventsToRecord(index);
    this.set(globalStatus, this.get(globalStatus) & ~bit);
    if (value >= bitAt(width)) this.wrapped(index);
    counter.write(value);
  }

  private inDebugStore(offset: bigint): bigint {
    return BigInt.asUintN(64, this.area + offset);
  }
}

import { type Address, describeAddress, GuardedBus, readAt, type Register, type WritableRegisters } from '../driver/linux';
import { cached } from '../base/collections';
import { NS_PER_SECOND } from '../base/duration';
import type { Bus } from '../pmu/bus/bus';
import { afterWrite } from '../pmu/layout';
import { EventQueue, VirtualClock } from '../sim';
import { Timebase } from '../machines/timebase';
import type { Forecast } from './forecast';

const IN_NANOSECONDS = new Timebase({
  core: NS_PER_SECOND,
  tsc: NS_PER_SECOND,
  uncore: NS_PER_SECOND,
  memory: NS_PER_SECOND,
  link: NS_PER_SECOND,
});

/** Reads each register of a machine once, and keeps the writes to itself. Its time passes only when it is told to. */
export class DryRunBus extends GuardedBus {
  private readonly values = new Map<string, bigint>();
  /** When each count that was written last moved. */
  private readonly movedNs = new Map<string, bigint>();

  constructor(
    inner: Bus,
    writable: WritableRegisters,
    private readonly forecast: Forecast,
    private readonly queue = new EventQueue(),
  ) {
    super(inner, writable, new VirtualClock(queue, IN_NANOSECONDS));
  }

  advance(ns: bigint): void {
    this.queue.advanceTo(this.queue.nowTick + ns);
  }

  override readMmio(address: bigint | number): bigint {
    return cached(this.values, String(address), () => super.readMmio(address));
  }

  /** A count creeps on, or the driver would take it for frozen and try to thaw it. */
  protected read(at: Address): bigint {
    const key = this.keyOf(at);
    const value = cached(this.values, key, () => readAt(this.inner, at));
    if ((this.movedNs.get(key) ?? this.queue.nowTick) === this.queue.nowTick) return value;
    this.movedNs.set(key, this.queue.nowTick);
    this.values.set(key, value + 1n);
    return value + 1n;
  }

  protected write(at: Address, value: bigint, { def, clears, isCount, stored }: Register): void {
    const mask = this.forecast(at);
    if (clears) {
      const status = { ...at, address: clears.address };
      this.values.set(this.keyOf(status), this.read(status) & ~value);
      return;
    }
    const old = this.read(at);
    this.values.set(this.keyOf(at), afterWrite({ ...def.layout, storedMask: stored & mask }, old, value));
    if (isCount && at.address === def.address) this.movedNs.set(this.keyOf(at), this.queue.nowTick);
  }

  private keyOf(at: Address): string {
    return describeAddress(this.writable.known(at)?.at ?? at);
  }
}

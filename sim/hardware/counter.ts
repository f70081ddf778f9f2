import { lowBits } from '../../base/numbers';
import { firstReaching, type Readout } from '../signals/meter';
import type { Timer } from '../../base/timer-queue';
import type { EventQueue } from '../time/event-queue';

export interface OverflowAlarm {
  /** How many more events make the overflow, as of a tick. */
  remainingAt(tick: bigint): bigint;
  rearm(): void;
  readonly isPrecise: boolean;
}

/** The source of a running counter's events. */
export interface Feed {
  readonly meter: Readout;
  /** The same events, without the limit on what a counter can add in one cycle. */
  readonly truth: Readout;
  /** For a counter that interrupts: how many more wraps make an overflow. */
  readonly wrapsToInterrupt?: () => bigint;
  /** How many events after those wraps the alarm is due, if not at once. */
  readonly eventsAfterWrap?: () => bigint;
  /** With `wrapsToInterrupt`: the CPU stops right after the instruction that reaches the target, and describes it. */
  readonly isPrecise?: boolean;
  /**
   * Present under a program, whose counts can be read only from now on, and grow when it runs further. A counter that
   * waits for an overflow registers here, to look for it again after each change.
   */
  readonly watch?: ((alarm: OverflowAlarm) => Timer) | undefined;
}

/** The same events, for a counter that interrupts. */
export const interrupting = ({ meter, truth, watch }: Feed, wrapsToInterrupt = (): bigint => 1n): Feed => ({
  meter,
  truth,
  watch,
  wrapsToInterrupt,
});

export interface CounterState {
  readonly value: bigint;
  readonly trueCount: bigint;
}

export interface CounterShape {
  readonly width: number;
  readonly overflow: 'wrap' | 'saturate';
}

export interface CounterOwner {
  /** The counter has passed its top this many times. */
  wrapped(index: number, wraps: bigint): void;
  /** The counter's interrupt is due. The owner must settle everything that the interrupt affects. */
  due(): void;
}

/**
 * A count that is computed on demand, from its last value and what its meter has gained since. If the counter
 * interrupts, a timer is set for the tick at which the meter will make it overflow.
 */
export class Counter {
  private value = 0n;
  private feed: Feed | undefined;
  private meterOrigin = 0n;
  /** The true count is seldom needed, so it is stored as of `trueAtTick` and updated on demand. */
  private trueCount = 0n;
  private trueAtTick = 0n;
  /** What the true meter showed at that tick, if it cannot be asked later. */
  private truthOrigin: bigint | undefined;
  private alarm: Timer | undefined;
  private watch: Timer | undefined;
  private readonly top: bigint;

  /** @param index the number by which the owner knows this counter */
  constructor(
    private readonly queue: EventQueue,
    private readonly shape: CounterShape,
    private readonly owner: CounterOwner,
    private readonly index: number,
  ) {
    this.top = lowBits(shape.width);
  }

  read(): bigint {
    this.settle();
    return this.value;
  }

  write(value: bigint): void {
    this.settle();
    this.value = value & this.top;
    this.trueCount = 0n;
    this.markTruth(this.queue.nowTick);
    this.rearm();
  }

  /** Adds events that no meter has, unless the counter is stopped. */
  add(events: bigint): void {
    if (!this.feed || events === 0n) return;
    this.trueCount += events;
    this.meterOrigin -= events;
    this.settle();
    this.rearm();
  }

  /** Adds the events since the last call, and reports any wraps to the owner. */
  settle(): void {
    const { feed } = this;
    if (!feed) return;
    const count = feed.meter.at(this.queue.nowTick);
    if (count === this.meterOrigin) return;
    const sum = this.value + count - this.meterOrigin;
    this.meterOrigin = count;
    if (sum <= this.top) {
      this.value = sum;
      return;
    }
    this.value = this.shape.overflow === 'wrap' ? sum & this.top : this.top;
    this.owner.wrapped(this.index, sum >> BigInt(this.shape.width));
  }

  /** Call `settle` first, or the events since the last settling are lost. */
  connect(feed: Feed | undefined, sinceTick = this.queue.nowTick): void {
    if (feed === this.feed) return;
    this.settleTruth(sinceTick);
    this.feed = feed;
    this.markTruth(sinceTick);
    this.meterOrigin = feed?.meter.at(sinceTick) ?? 0n;
    this.rearm();
  }

  rearm(): void {
    this.alarm?.cancel();
    this.watch?.cancel();
    this.alarm = this.watch = undefined;
    const { feed } = this;
    if (!feed?.wrapsToInterrupt) return;
    const atAlarm = (feed.wrapsToInterrupt() << BigInt(this.shape.width)) + (feed.eventsAfterWrap?.() ?? 0n);
    const target = this.meterOrigin + atAlarm - this.value;
    this.alarm = this.queue.when(
      (after, upTo) => (feed.meter.at(after) >= target ? after : firstReaching(feed.meter, target, after, upTo)),
      () => this.owner.due(),
    );
    this.watch = feed.watch?.({
      remainingAt: (tick) => target - feed.meter.at(tick),
      rearm: () => this.rearm(),
      isPrecise: feed.isPrecise ?? false,
    });
  }

  save(): CounterState {
    this.settleTruth(this.queue.nowTick);
    return { value: this.read(), trueCount: this.trueCount };
  }

  /** Restores a saved state. The counter stays stopped until it is connected again. */
  load({ value, trueCount }: CounterState): void {
    this.connect(undefined);
    this.value = value;
    this.trueCount = trueCount;
  }

  private settleTruth(tick: bigint): void {
    const { feed, trueAtTick } = this;
    if (feed && tick !== trueAtTick)
      this.trueCount -= (this.truthOrigin ?? feed.truth.at(trueAtTick)) - feed.truth.at(tick);
    this.markTruth(tick);
  }

  private markTruth(tick: bigint): void {
    this.trueAtTick = tick;
    this.truthOrigin = this.feed?.watch && this.feed.truth.at(tick);
  }
}

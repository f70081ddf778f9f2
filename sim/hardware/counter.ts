import { lowBits } from '../../base/numbers';
import { firstReaching, type Readout } from '../signals/meter';
import type { Timer } from '../../base/timer-queue';
import type { EventQueue } from '../time/event-queue';

/** What a running counter is connected to. */
export interface Feed {
  readonly meter: Readout;
  /** The same events, before clipping. */
  readonly truth: Readout;
  /** For a counter that interrupts: how many more wraps make an overflow. */
  readonly wrapsToInterrupt?: () => bigint;
}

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
  /** It is due to interrupt: bring everything that an interrupt affects up to now. */
  due(): void;
}

/** A count that is computed when asked for, from the value that it last had and its meter. It is never ticked. */
export class Counter {
  private value = 0n;
  private feed: Feed | undefined;
  private meterOrigin = 0n;
  /** The true count is seldom asked for, so it is kept as what it was at some tick. */
  private trueCount = 0n;
  private trueAtTick = 0n;
  private alarm: Timer | undefined;
  private readonly top: bigint;

  /** @param index its number, for its owner */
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
    this.trueAtTick = this.queue.nowTick;
    this.rearm();
  }

  /** Takes in what has happened since it last did, and reports any wraps. */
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

  /** Call `settle` first: events since then would go to the new feed. */
  connect(feed: Feed | undefined, sinceTick = this.queue.nowTick): void {
    if (feed === this.feed) return;
    this.settleTruth(sinceTick);
    this.feed = feed;
    this.meterOrigin = feed?.meter.at(sinceTick) ?? 0n;
    this.rearm();
  }

  rearm(): void {
    this.alarm?.cancel();
    this.alarm = undefined;
    const { feed } = this;
    if (!feed?.wrapsToInterrupt) return;
    const target = this.meterOrigin + (feed.wrapsToInterrupt() << BigInt(this.shape.width)) - this.value;
    this.alarm = this.queue.when(
      (after, upTo) => (feed.meter.at(after) >= target ? after : firstReaching(feed.meter, target, after, upTo)),
      () => this.owner.due(),
    );
  }

  save(): CounterState {
    this.settleTruth(this.queue.nowTick);
    return { value: this.read(), trueCount: this.trueCount };
  }

  /** It stays stopped until it is connected again. */
  load({ value, trueCount }: CounterState): void {
    this.connect(undefined);
    this.value = value;
    this.trueCount = trueCount;
  }

  private settleTruth(tick: bigint): void {
    const { feed, trueAtTick } = this;
    if (feed && tick !== trueAtTick) this.trueCount -= feed.truth.at(trueAtTick) - feed.truth.at(tick);
    this.trueAtTick = tick;
  }
}

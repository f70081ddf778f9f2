import { firstReaching, type Readout } from '../signals/meter';
import type { Agenda, Appointment } from '../time/agenda';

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

export interface CounterOwner {
  /** The counter has passed its top this many times. */
  wrapped(wraps: bigint): void;
  /** It is due to interrupt: bring everything that an interrupt affects up to now. */
  due(): void;
}

/** A count that is computed when asked for, from the value that it last had and its meter. It is never ticked. */
export class Counter {
  private value = 0n;
  private trueCount = 0n;
  private feed: Feed | undefined;
  private meterOrigin = 0n;
  private truthOrigin = 0n;
  private alarm: Appointment | undefined;
  private readonly top: bigint;

  constructor(
    private readonly agenda: Agenda,
    private readonly width: number,
    private readonly overflow: 'wrap' | 'saturate',
    private readonly owner: CounterOwner,
  ) {
    this.top = (1n << BigInt(width)) - 1n;
  }

  read(): bigint {
    this.settle();
    return this.value;
  }

  write(value: bigint): void {
    this.settle();
    this.value = value & this.top;
    this.trueCount = 0n;
    this.rearm();
  }

  /** Takes in what has happened since it last did, and reports any wraps. */
  settle(): void {
    const { feed } = this;
    if (!feed) return;
    const { nowTick } = this.agenda;
    const truth = feed.truth.at(nowTick);
    const count = feed.meter.at(nowTick);
    const sum = this.value + count - this.meterOrigin;
    this.trueCount += truth - this.truthOrigin;
    this.meterOrigin = count;
    this.truthOrigin = truth;
    if (sum <= this.top) {
      this.value = sum;
      return;
    }
    this.value = this.overflow === 'wrap' ? sum & this.top : this.top;
    this.owner.wrapped(sum >> BigInt(this.width));
  }

  /** Call `settle` first: events since then would go to the new feed. */
  connect(feed: Feed | undefined, sinceTick = this.agenda.nowTick): void {
    this.feed = feed;
    this.meterOrigin = feed?.meter.at(sinceTick) ?? 0n;
    this.truthOrigin = feed?.truth.at(sinceTick) ?? 0n;
    this.rearm();
  }

  rearm(): void {
    this.alarm?.cancel();
    this.alarm = undefined;
    const { feed } = this;
    if (!feed?.wrapsToInterrupt) return;
    const target = this.meterOrigin + (feed.wrapsToInterrupt() << BigInt(this.width)) - this.value;
    this.alarm = this.agenda.when(
      (after, upTo) => (feed.meter.at(after) >= target ? after : firstReaching(feed.meter, target, after, upTo)),
      () => this.owner.due(),
    );
  }

  save(): CounterState {
    return { value: this.read(), trueCount: this.trueCount };
  }

  load({ value, trueCount }: CounterState): void {
    this.value = value;
    this.trueCount = trueCount;
  }
}

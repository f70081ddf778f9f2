import type { Subscription } from 'rxjs';
import { NS_PER_MS } from '../../pmu/base/duration';
import { present } from '../../pmu/base/collections';
import type { Clock } from '../../pmu/bus';
import type { Lifetime } from '../lifetime';
import { type Pace, pollTimeNs, smaller, turnLengthNs } from '../plan/pace';
import type { Turn } from '../plan/schedule';
import type { BoxRun } from './box-run';

export interface LaneContext {
  readonly clock: Clock;
  readonly pace: Pace;
  readonly startNs: bigint;
  readonly lifetime: Lifetime;
}

/** The timer of one lane. It changes turns, and reads the counters often enough that no wrap is missed. */
export class LaneRun {
  private turn = 0;
  private turnNs = 0n;
  private turnEndNs = 0n;
  private timer: Subscription | undefined;
  private readonly pollNs: bigint | undefined;

  constructor(
    private readonly boxes: readonly BoxRun[],
    private readonly turns: readonly Turn[],
    private readonly context: LaneContext,
  ) {
    const { driver } = present(boxes[0]);
    const polls = turns.flat().map((placement) => pollTimeNs(driver.gauge(placement)));
    this.pollNs = polls.length > 0 ? polls.reduce(smaller) : undefined;
  }

  start(): void {
    for (const box of this.boxes) box.switchTo(present(this.turns[0]));
    this.beginTurn(this.context.clock.nowNs());
    this.sleep();
  }

  cancel(): void {
    this.timer?.unsubscribe();
  }

  private beginTurn(nowNs: bigint): void {
    const { pace, startNs } = this.context;
    if (this.turn === 0) this.turnNs = turnLengthNs(pace, this.turns.length, nowNs - startNs);
    this.turnEndNs = nowNs + this.turnNs;
  }

  private sleep(): void {
    if (this.pollNs === undefined) return;
    const { clock, lifetime } = this.context;
    const delayNs = this.turns.length > 1 ? smaller(this.pollNs, this.turnEndNs - clock.nowNs()) : this.pollNs;
    this.timer = clock.scheduler.schedule(
      () => lifetime.guardInBackground(() => this.wake()),
      Number(delayNs) / NS_PER_MS,
    );
  }

  private wake(): void {
    const nowNs = this.context.clock.nowNs();
    const isTurnOver = this.turns.length > 1 && nowNs >= this.turnEndNs;
    if (isTurnOver) {
      this.turn = (this.turn + 1) % this.turns.length;
      this.beginTurn(nowNs);
    }
    // All are read before any is changed, since they may share a filter register.
    for (const box of this.boxes) box.harvest();
    if (isTurnOver) for (const box of this.boxes) box.switchTo(present(this.turns[this.turn]));
    this.sleep();
  }
}

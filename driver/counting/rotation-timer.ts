import type { Subscription } from 'rxjs';
import { present } from '../../base/collections';
import { NS_PER_MS } from '../../base/duration';
import { smaller } from '../../base/numbers';
import type { Clock } from '../../pmu/bus/bus';
import type { CounterAssignment } from '../plan/schedule';
import { pollTimeNs, turnLengthNs, type Timing } from '../plan/timing';
import type { BoxRun } from './box-run';

export interface RotationContext {
  readonly clock: Clock;
  readonly timing: Timing;
  readonly startNs: bigint;
  wake(timer: RotationTimer): void;
}

/** The timer of the boxes that follow one schedule. It changes turns, and fires often enough that no wrap is missed. */
export class RotationTimer {
  readonly boxes: Set<BoxRun>;
  private turn = 0;
  private turnNs = 0n;
  private turnEndNs = 0n;
  private timer: Subscription | undefined;
  private readonly pollNs: bigint | undefined;

  constructor(
    boxes: readonly BoxRun[],
    private readonly turns: readonly CounterAssignment[],
    private readonly context: RotationContext,
  ) {
    this.boxes = new Set(boxes);
    const { driver } = present(boxes[0]);
    const polls = turns.flat().map((placement) => pollTimeNs(driver.countRegister(placement)));
    this.pollNs = polls.length > 0 ? polls.reduce(smaller) : undefined;
  }

  start(): void {
    this.beginTurn();
    this.arm();
  }

  drop(box: BoxRun): void {
    this.boxes.delete(box);
    if (this.boxes.size === 0) this.timer?.unsubscribe();
  }

  /**
   * Call this after reading the boxes. All of them stop before any starts, because they may share a filter register.
   */
  advance(): void {
    if (this.turns.length > 1 && this.context.clock.nowNs() >= this.turnEndNs) {
      this.turn = (this.turn + 1) % this.turns.length;
      const next = present(this.turns[this.turn]);
      for (const box of this.boxes) box.attempt((scheduler) => scheduler.scheduleOut(next));
      for (const box of this.boxes) box.attempt((scheduler) => scheduler.scheduleIn());
      this.beginTurn();
    }
    this.arm();
  }

  private beginTurn(): void {
    const { timing, startNs, clock } = this.context;
    const nowNs = clock.nowNs();
    if (this.turn === 0) this.turnNs = turnLengthNs(timing, this.turns.length, nowNs - startNs);
    this.turnEndNs = nowNs + this.turnNs;
  }

  private arm(): void {
    if (this.pollNs === undefined || this.boxes.size === 0) return;
    const { clock } = this.context;
    const delayNs = this.turns.length > 1 ? smaller(this.pollNs, this.turnEndNs - clock.nowNs()) : this.pollNs;
    this.timer = clock.scheduler.schedule(() => this.context.wake(this), Number(delayNs) / NS_PER_MS);
  }
}

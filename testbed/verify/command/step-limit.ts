import { NS_PER_SECOND } from '../../../base/duration';
import type { SimulatedMachine } from '../../../sim';
import type { AskedTime } from './counting-times';

/** A system call costs far more than a call of an adapter, so a long case gets fewer steps. */
const MOST_STEPS = 40_000;
/** However many steps a program needs to start or to poll, it may wake this often. */
const FREE_WAKE_UPS = 32;
const LEAST_WAIT_NS = 10_000n;
const HOUR_NS = 3600n * NS_PER_SECOND;

/** Stops a program whose case would take too many steps, or that runs far beyond its time. */
export class StepLimit {
  readonly stopper = new AbortController();
  /** The whole units of time that had passed when the steps ran out. */
  reachedNs: bigint | undefined;
  private steps = 0;
  private wakeUps = 0;
  private lastNs = 0n;
  private wakeUpsSeen = 0;
  private readonly budget: number;

  /** @param patience the scenario's budget of steps, or nothing for no limit */
  constructor(
    private readonly machine: SimulatedMachine,
    private readonly asked: AskedTime | undefined,
    patience: number | undefined,
  ) {
    this.budget = patience === undefined ? Infinity : Math.min(2 * patience, MOST_STEPS);
  }

  /** A program that keeps waking within the time that it was asked for does not hang, however slow the host is. */
  hasProgressed(): boolean {
    const hasWoken = this.wakeUps > this.wakeUpsSeen;
    this.wakeUpsSeen = this.wakeUps;
    return hasWoken && this.asked !== undefined && this.lastNs <= this.asked.ns + NS_PER_SECOND;
  }

  step(): void {
    const { asked, stopper } = this;
    if (!asked || stopper.signal.aborted) return;
    const nowNs = this.machine.bus.clock.nowNs();
    if (nowNs - this.lastNs > LEAST_WAIT_NS) this.wakeUps++;
    this.lastNs = nowNs;
    if (this.wakeUps <= FREE_WAKE_UPS) return;
    const isSpent = ++this.steps > this.budget;
    if (isSpent && nowNs >= asked.unitNs && nowNs < asked.ns) this.reachedNs = nowNs - (nowNs % asked.unitNs);
    if (this.reachedNs !== undefined || nowNs > 2n * asked.ns + HOUR_NS) stopper.abort();
  }
}

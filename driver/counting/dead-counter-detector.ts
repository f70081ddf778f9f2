import type { Subscription } from 'rxjs';
import type { LivenessTest } from '../boxes/box-driver';
import { SpareCounter } from '../ownership/spare-counter';
import { unlessRefused } from '../registers/failures';
import type { RegisterIo } from '../registers/register-io';

/** By this time a working counter has usually left 0, so that no spare counter is needed. */
const FIRST_CHECK_MS = 0.01;
/** Fewer events than this may still be on their way to the free-running counter. */
const ENOUGH_EVENTS = 16n;

/**
 * Tells a dead free-running counter, which reads 0, from one that has had no events. Such a counter cannot be tested by
 * a write. So while the test's register reads 0, a spare counter counts the same traffic at another place.
 */
export class DeadCounterDetector {
  private isDead = false;
  private spare: SpareCounter | undefined;
  private events = 0n;
  private readonly timer: Subscription;
  private hasWaited = false;
  private mayWrite = true;

  /** @param isAnyAtZero reads the counters that rely on the test */
  constructor(
    private readonly test: LivenessTest,
    private readonly registers: RegisterIo,
    inBackground: (action: () => void) => void,
    isAnyAtZero: () => boolean,
  ) {
    const firstCheck = (): void => {
      this.hasWaited = true;
      if (test.sameTraffic && unlessRefused(isAnyAtZero)) this.check();
    };
    this.timer = registers.bus.clock.scheduler.schedule(() => inBackground(firstCheck), FIRST_CHECK_MS);
  }

  /** Whether the counters that rely on the test are dead. */
  check(): boolean {
    const { test, registers } = this;
    if (!this.hasWaited) return false;
    if (unlessRefused(() => registers.read(test.ref)) !== 0n) {
      this.release();
      this.events = 0n;
      return (this.isDead = false);
    }
    if (!test.sameTraffic) return true;
    const events = unlessRefused(() => this.spare?.advance());
    this.events += events ?? 0n;
    this.isDead ||= this.events >= ENOUGH_EVENTS;
    if (events === undefined || this.isDead) this.release();
    if (this.isDead) return true;
    if (this.mayWrite) this.spare ??= SpareCounter.start(test.sameTraffic(), registers, () => (this.mayWrite = false));
    if (this.mayWrite) return false;
    return unlessRefused(() => test.memoryReads?.().every((ref) => registers.read(ref) === 0n)) ?? false;
  }

  get hasCounter(): boolean {
    return this.spare !== undefined;
  }

  release(): void {
    this.spare?.release();
    this.spare = undefined;
  }

  close(): void {
    this.timer.unsubscribe();
    this.release();
  }
}

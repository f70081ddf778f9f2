import { type Observable, Subject } from 'rxjs';
import type { Pmi } from '../../../pmu/bus/bus';
import type { Interrupt } from '../../../pmu/bus/traffic';

/** How long a handler may go on after a mismatch, reading zeros. */
const MOST_ERRORS_HELD_BACK = 10_000;

/** The PMIs that a replay has met, and not yet delivered. As on hardware, no handler interrupts another. */
export class ReplayInterrupts {
  private readonly subject = new Subject<Pmi>();
  readonly pmi: Observable<Pmi> = this.subject.asObservable();
  private readonly raised: Interrupt[] = [];
  private isHandling = false;
  private errorsHeldBack = 0;

  get arePending(): boolean {
    return this.raised.length > 0 && !this.isHandling;
  }

  raise(interrupt: Interrupt): void {
    this.raised.push(interrupt);
  }

  /** @param untilNs leaves those that were raised later */
  deliver(untilNs?: bigint): void {
    if (this.isHandling) return;
    this.isHandling = true;
    for (let [next] = this.raised; next; [next] = this.raised) {
      if (untilNs !== undefined && (next.timeNs ?? 0n) > untilNs) break;
      this.raised.shift();
      this.subject.next({ cpu: next.cpu });
    }
    this.isHandling = false;
  }

  /** rxjs would report an error in a handler later, out of the caller's reach, so it waits until the handler is over. */
  holdsBackError(): boolean {
    return this.isHandling && this.errorsHeldBack++ < MOST_ERRORS_HELD_BACK;
  }
}

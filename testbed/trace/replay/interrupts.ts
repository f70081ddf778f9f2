import { type Observable, Subject } from 'rxjs';
import type { Pmi } from '../../../pmu/bus/bus';
import type { Interrupt } from '../../../pmu/bus/traffic';

/** After a mismatch, a handler's accesses read 0. This limit ends a handler that would then loop for ever. */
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

  /** @param untilNs interrupts that were raised after this time stay pending */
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

  /** Whether a mismatch must wait until the handler ends. rxjs would rethrow it later, where the caller cannot catch it. */
  holdsBackError(): boolean {
    return this.isHandling && this.errorsHeldBack++ < MOST_ERRORS_HELD_BACK;
  }
}

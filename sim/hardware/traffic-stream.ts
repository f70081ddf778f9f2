import { concat, defer, type Observable, Subject } from 'rxjs';
import type { Traffic } from '../../pmu/bus/traffic';

/** A machine's traffic. Every watcher first hears the boot, in which other owners took their counters. */
export class TrafficStream {
  private readonly live = new Subject<Traffic>();
  private readonly boot: Traffic[] = [];
  private isBooting = true;

  get isHeard(): boolean {
    return this.isBooting || this.live.observed;
  }

  get observable(): Observable<Traffic> {
    return defer(() => concat(this.boot, this.live));
  }

  emit(traffic: Traffic): void {
    if (this.isBooting) this.boot.push(traffic);
    else this.live.next(traffic);
  }

  endBoot(): void {
    this.isBooting = false;
  }
}

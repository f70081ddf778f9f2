import { NS_PER_SECOND } from '../../../base/duration';
import type { SimulatedMachine } from '../../../sim';

export interface Timer {
  cancel(): void;
}

interface Entry {
  readonly dueNs: bigint;
  readonly action: () => void;
}

export const clockIds = { realtime: 0, monotonic: 1 } as const;
/** REALTIME, and its COARSE, ALARM and TAI kinds. */
const WALL_CLOCKS = [0, 5, 8, 11];
/** MONOTONIC, its RAW and COARSE kinds, BOOTTIME and its ALARM. */
const UPTIME_CLOCKS = [1, 4, 6, 7, 9];

/** Many programs take a time near zero for "never". */
const UPTIME_AT_START_NS = 1000n * NS_PER_SECOND;
/** Beyond this, a timeout is some program's way of saying "for ever". */
const FOREVER_NS = 10n * 366n * 24n * 3600n * NS_PER_SECOND;

export const isSimulatedClock = (id: number): boolean => WALL_CLOCKS.includes(id) || UPTIME_CLOCKS.includes(id);

/** The program's clocks and timers, on the machine's time. */
export class ProgramClock {
  private readonly timers = new Set<Entry>();
  /** On a whole second, so that what a script does with `date +%s` is the same in every run. */
  private readonly wallAtStartNs = BigInt(Math.floor(new Date().getTime() / 1000)) * NS_PER_SECOND;

  constructor(private readonly machine: SimulatedMachine) {}

  /** The machine's time. Timers are due by it. */
  nowNs(): bigint {
    return this.machine.registers.clock.nowNs();
  }

  /** One of the simulated clocks. */
  read(id: number): bigint {
    return this.nowNs() + (WALL_CLOCKS.includes(id) ? this.wallAtStartNs : UPTIME_AT_START_NS);
  }

  /** The machine's time for a program's: a reading of the clock `absoluteOn`, or else a span from now. */
  dueFor(ns: bigint, absoluteOn?: number): bigint {
    return this.nowNs() + ns - (absoluteOn === undefined ? 0n : this.read(absoluteOn));
  }

  leftUntil(dueNs: bigint): bigint {
    return dueNs > this.nowNs() ? dueNs - this.nowNs() : 0n;
  }

  at(dueNs: bigint, action: () => void): Timer {
    const entry = { dueNs, action };
    if (this.leftUntil(dueNs) < FOREVER_NS) this.timers.add(entry);
    return { cancel: () => void this.timers.delete(entry) };
  }

  nextDueNs(): bigint | undefined {
    return this.earliest()?.dueNs;
  }

  /** Lets time pass, if any, and fires each timer that is then due at its own moment. Gives how many. */
  advanceBy(ns: bigint): number {
    const targetNs = this.nowNs() + ns;
    let fired = 0;
    for (let next; (next = this.earliest()) && next.dueNs <= targetNs; fired++) {
      this.moveTo(next.dueNs);
      this.timers.delete(next);
      next.action();
    }
    this.moveTo(targetNs);
    return fired;
  }

  private moveTo(ns: bigint): void {
    if (ns > this.nowNs()) this.machine.advance({ ns: this.leftUntil(ns) });
  }

  private earliest(): Entry | undefined {
    let first: Entry | undefined;
    for (const entry of this.timers) if (!first || entry.dueNs < first.dueNs) first = entry;
    return first;
  }
}

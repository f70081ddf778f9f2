import type { Observable } from 'rxjs';
import { cached } from '../../../pmu/base/collections';
import type { Traffic, Transfer } from '../../../pmu/traffic';
import type { Task } from '../extension';

/** The readings that cost nothing: at one place in a row, of any clock since all last slept, and of one register. */
const FREE = { inARow: 64, sinceSleep: 1024, ofRegister: 256, slow: 3 } as const;
/** After those, the n-th costs n² ns divided by this. So a loop ends within 3/n of its time, after some ∛time turns. */
const DIVISOR = { inARow: 8, sinceSleep: 64, ofRegister: 8 } as const;
/** A loop that starts a process for each reading is this much slower. */
const NEW_TASK_WEIGHT = 32;
/** Where each turn of a loop computes for longer than this, it costs what it takes. */
const SLOW_TURN_NS = 1_000_000;
const DEAREST_NS = 100_000_000;

const costOf = (kind: keyof typeof DIVISOR, count: number): number =>
  Math.min(DEAREST_NS, Math.ceil(Math.max(0, count - FREE[kind]) ** 2 / DIVISOR[kind]));

function placeOf(transfer: Transfer): string {
  if (transfer.space === 'pci') return `${transfer.pciFunction} ${transfer.offset}`;
  if (transfer.space === 'mmio') return String(transfer.address);
  return `${transfer.space} ${transfer.cpu} ${transfer.space === 'msr' ? transfer.address : transfer.index}`;
}

/** One task's readings at one place in its program, with no other call between them. */
interface Row {
  count: number;
  /** How many of the latest came after a long computation each. */
  slowCount: number;
  cpuNs: bigint;
}

/**
 * Calls take no time, so a loop that waits for a clock or a counter would never end. This tells such a loop from a
 * program that merely looks at the time, and makes its readings ever dearer.
 */
export class Spins {
  /** The CPU time that the program has used. */
  cpuNs = 0n;
  private rows = new WeakMap<Task, Map<bigint, Row>>();
  private readonly readers = new WeakSet<Task>();
  private readonly registers = new Map<string, number>();
  private sinceSleep = 0;
  private owedNs = 0;
  private hasReadClock = false;

  /** `stack` tells the places in a program apart. Gives whether the reading costs time. */
  readClock(task: Task, stack: bigint, leastNs = 0): boolean {
    const rows = cached(this.rows, task, () => new Map<bigint, Row>());
    const row = cached(rows, stack, () => ({ count: 0, slowCount: 0, cpuNs: this.cpuNs }));
    const turnNs = Number(this.cpuNs - row.cpuNs);
    row.count++;
    row.slowCount = turnNs > SLOW_TURN_NS ? row.slowCount + 1 : 0;
    row.cpuNs = this.cpuNs;
    this.sinceSleep += this.readers.has(task) || this.sinceSleep < FREE.sinceSleep ? 1 : NEW_TASK_WEIGHT;
    this.readers.add(task);
    this.hasReadClock = true;
    const slowNs = row.slowCount > FREE.slow ? turnNs : 0;
    this.owedNs = Math.max(leastNs, slowNs, costOf('inARow', row.count), costOf('sinceSleep', this.sinceSleep));
    return this.owedNs > 0;
  }

  readRegister(place: string): void {
    const count = (this.registers.get(place) ?? 0) + 1;
    this.registers.set(place, count);
    this.owedNs = Math.max(this.owedNs, costOf('ofRegister', count));
  }

  watch(traffic: Observable<Traffic>): void {
    traffic.subscribe((each) => {
      if (each.kind === 'read' && !each.agent) this.readRegister(placeOf(each));
      if (each.kind === 'write') this.registers.delete(placeOf(each));
    });
  }

  /** What the call or instruction that a task has just made costs. */
  settle(task: Task): bigint {
    if (!this.hasReadClock) this.rows.delete(task);
    const owed = this.owedNs;
    [this.owedNs, this.hasReadClock] = [0, false];
    return BigInt(owed);
  }

  /** Every task has blocked, so none was spinning. */
  forget(): void {
    this.rows = new WeakMap();
    this.registers.clear();
    this.sinceSleep = 0;
  }
}

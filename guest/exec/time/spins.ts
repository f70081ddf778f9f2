import type { Observable } from 'rxjs';
import { cached } from '../../../base/collections';
import type { Traffic, Transfer } from '../../../pmu/bus/traffic';
import { calls } from '../call-numbers';
import { type Event, EventKind } from '../channel/protocol';
import { Registers } from '../channel/registers';
import { trappedBy } from '../cpu/faults';
import type { Task } from '../../kernel/extension';

/**
 * Readings are counted from the moment when every task last slept, or the reader did something new. So many are `free`, and the n-th after them costs
 * n² ns / `divisor`. A loop then ends within 3/n of its time, after a number of turns that grows as the time's cube root.
 */
const tariffs = {
  /** Of a clock, at one place in a thread, with no other call between. */
  inARow: { free: 512, divisor: 8 },
  /** The same, whatever else the loop does. */
  atOnePlace: { free: 2048, divisor: 64 },
  /** The first of each new task, as in a shell's loop over `date`. */
  byNewTasks: { free: 512, divisor: 1 / 512 },
  /** Of one register, since it was last written. */
  ofRegister: { free: 256, divisor: 8 },
} as const;
const DEAREST_NS = 100_000_000;
/** After so many turns in a row that each computed for so long, a turn costs what it takes. */
const slow = { turns: 12, ns: 1_000_000 } as const;
/** About what RDTSC and RDPMC take on hardware. No two readings of a running counter are the same. */
const INSTRUCTION_NS = 10;

/** Yielding is waiting too, and counts as a reading. */
const CLOCK_CALLS: readonly number[] = [
  calls.clock_gettime,
  calls.gettimeofday,
  calls.time,
  calls.times,
  calls.sched_yield,
];
/** A careful program pins itself around each reading. */
const PINNING_CALLS: readonly number[] = [calls.sched_getaffinity, calls.sched_setaffinity, calls.getcpu];

function costOf(kind: keyof typeof tariffs, count: number): number {
  const { free, divisor } = tariffs[kind];
  return Math.min(DEAREST_NS, Math.ceil(Math.max(0, count - free) ** 2 / divisor));
}

function placeOf(transfer: Transfer): string {
  if (transfer.space === 'pci') return `${transfer.pciFunction} ${transfer.offset}`;
  if (transfer.space === 'mmio') return String(transfer.address);
  return `${transfer.space} ${transfer.cpu} ${transfer.space === 'msr' ? transfer.address : transfer.index}`;
}

interface Row {
  count: number;
  slowTurns: number;
  cpuNs: bigint;
}

/** One task's readings. The stack pointer tells the places in its program apart. */
interface Reader {
  readonly places: Set<bigint>;
  readonly rows: Map<bigint, Row>;
  readonly counts: Map<bigint, number>;
  /** For the registers that it has just read. */
  owedNs: number;
  hasSeenNs: boolean;
}

function startAfresh({ rows, counts }: Reader): void {
  rows.clear();
  counts.clear();
}

/**
 * Calls take no time, so a loop that waits for a clock or a counter would never end. This tells such a loop from a
 * program that merely looks at the time, and makes its readings ever dearer. A loop soon has nothing new to do,
 * whereas a virtual machine that times its compiler, or a driver that times each counter, keeps moving on.
 */
export class Spins {
  private readers = new WeakMap<Task, Reader>();
  private readonly hasRead = new WeakSet<Task>();
  private readonly registers = new Map<string, number>();
  private newTasks = 0;
  private owedNs = 0;
  private isNewRegister = false;

  watch(traffic: Observable<Traffic>): void {
    traffic.subscribe((each) => {
      if (each.kind === 'read' && !each.agent) this.readRegister(placeOf(each));
      if (each.kind === 'write' && !each.agent) this.countUse(placeOf(each), () => 0);
    });
  }

  readRegister(place: string): void {
    this.owedNs = Math.max(
      this.owedNs,
      costOf(
        'ofRegister',
        this.countUse(place, (reads) => reads + 1),
      ),
    );
  }

  /** The time that passes before a task's call or instruction is served. */
  costBefore(task: Task, event: Event): bigint {
    const reader = this.readerOf(task);
    const registers = new Registers(event.payload);
    const call = event.kind === EventKind.Call ? Number(registers.get('call')) : -1;
    const instruction = event.kind === EventKind.Fault ? trappedBy(event) : undefined;
    const readsCounter = instruction !== undefined && instruction !== 'cpuid';
    // A thread never sees the same nanosecond twice. A shell asks only for microseconds, and so takes no time.
    const isRepeat = call === calls.clock_gettime && reader.hasSeenNs;
    reader.hasSeenNs ||= call === calls.clock_gettime;
    let ns = Math.max(reader.owedNs, readsCounter ? INSTRUCTION_NS : Number(isRepeat));
    if (readsCounter || CLOCK_CALLS.includes(call))
      ns = Math.max(ns, this.readClock(task, registers.get('rsp'), event.cpuNs));
    else if (!instruction && !PINNING_CALLS.includes(call)) reader.rows.clear();
    return BigInt(ns);
  }

  /** The registers that have just been used were used by this task. Gives whether one was new. */
  served(task: Task): boolean {
    const { isNewRegister, owedNs } = this;
    const reader = this.readerOf(task);
    reader.owedNs = owedNs;
    if (isNewRegister) startAfresh(reader);
    [this.owedNs, this.isNewRegister] = [0, false];
    return isNewRegister;
  }

  /** Every task has blocked, so none was spinning. */
  forget(): void {
    this.readers = new WeakMap();
    this.registers.clear();
    this.newTasks = 0;
  }

  private countUse(place: string, next: (reads: number) => number): number {
    const reads = this.registers.get(place);
    this.isNewRegister ||= reads === undefined;
    this.registers.set(place, next(reads ?? 0));
    return next(reads ?? 0);
  }

  private readerOf(task: Task): Reader {
    return cached(this.readers, task, (): Reader => ({
      places: new Set(),
      rows: new Map(),
      counts: new Map(),
      owedNs: 0,
      hasSeenNs: false,
    }));
  }

  private readClock(task: Task, place: bigint, cpuNs: bigint): number {
    const reader = this.readerOf(task);
    const { places, rows, counts } = reader;
    if (!places.has(place)) startAfresh(reader);
    places.add(place);
    const row = cached(rows, place, () => ({ count: 0, slowTurns: 0, cpuNs }));
    const [count, turnNs, isNew] = [(counts.get(place) ?? 0) + 1, Number(cpuNs - row.cpuNs), !this.hasRead.has(task)];
    counts.set(place, count);
    this.hasRead.add(task);
    row.slowTurns = turnNs > slow.ns ? row.slowTurns + 1 : 0;
    row.cpuNs = cpuNs;
    return Math.max(
      costOf('inARow', ++row.count),
      costOf('atOnePlace', count),
      isNew ? costOf('byNewTasks', ++this.newTasks) : 0,
      row.slowTurns > slow.turns ? turnNs : 0,
    );
  }
}

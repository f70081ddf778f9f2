import type { Observable } from 'rxjs';
import { cached } from '../../../base/collections';
import type { Traffic, Transfer } from '../../../pmu/bus/traffic';
import type { SyscallName } from '../../kernel/abi/syscall-numbers';
import type { Task } from '../../kernel/task';
import type { TrappedInstruction } from '../cpu/instructions';

/**
 * The first `free` reads cost nothing, and the n-th after them costs n² ns / `divisor`. A loop then overshoots its
 * deadline by at most 3/n, after a number of iterations that grows as the cube root of the time waited. Counts restart
 * when all tasks have blocked, or when the task reaches a new call site or register.
 */
const costCurves = {
  /** Reads of a clock at one call site, with no other system call between them. */
  inARow: { free: 512, divisor: 8 },
  /** Reads of a clock at one call site, whatever else the loop does. */
  atOneCallSite: { free: 2048, divisor: 64 },
  /** The first read by each new task, as in a shell loop that runs `date`. */
  byNewTasks: { free: 512, divisor: 1 / 512 },
  /** Reads of one register since it was last written. */
  ofRegister: { free: 256, divisor: 8 },
} as const;
const MOST_COST_NS = 100_000_000;
/** After this many successive iterations that each computed for over `ns`, an iteration costs its CPU time. */
const slow = { iterations: 12, ns: 1_000_000 } as const;
/** About what RDTSC and RDPMC take on hardware. It ensures that two reads of a running counter differ. */
export const INSTRUCTION_NS = 10;

/** A loop of sched_yield is also a busy wait, so that call counts as reading a clock. */
const CLOCK_CALLS = new Set<SyscallName | undefined>(['clock_gettime', 'gettimeofday', 'time', 'times', 'sched_yield']);
/** Careful programs pin themselves around each read, so these calls do not end a streak. */
const PINNING_CALLS = new Set<SyscallName | undefined>(['sched_getaffinity', 'sched_setaffinity', 'getcpu']);

function costOf(kind: keyof typeof costCurves, count: number): number {
  const { free, divisor } = costCurves[kind];
  return Math.min(MOST_COST_NS, Math.ceil(Math.max(0, count - free) ** 2 / divisor));
}

function registerKey(transfer: Transfer): string {
  if (transfer.space === 'pci') return `${transfer.pciFunction} ${transfer.offset}`;
  if (transfer.space === 'mmio') return String(transfer.address);
  return `${transfer.space} ${transfer.cpu} ${transfer.space === 'msr' ? transfer.address : transfer.index}`;
}

/** The system call or trapped instruction that a task is about to execute. */
export interface TaskAction {
  readonly call: SyscallName | undefined;
  readonly instruction: TrappedInstruction | undefined;
  readonly callSite: bigint;
}

interface Streak {
  count: number;
  slowIterations: number;
  cpuNs: bigint;
}

/** The clock reads of one task. A call site is identified by its stack pointer. */
interface Reader {
  readonly callSites: Set<bigint>;
  readonly streaks: Map<bigint, Streak>;
  readonly counts: Map<bigint, number>;
  /** The cost of the registers that the task has just read, to be charged at its next call. */
  pendingCostNs: number;
  hasSeenNs: boolean;
}

function resetCounts({ streaks, counts }: Reader): void {
  streaks.clear();
  counts.clear();
}

/**
 * System calls take no simulated time, so a loop that polls a clock or a counter would never end. This class charges a
 * growing time for repeated reads. It spares programs that only look at the time: a busy wait repeats the same reads,
 * whereas a JIT compiler or a driver that times its work keeps reaching new call sites or registers.
 */
export class BusyWaitDetector {
  private readers = new WeakMap<Task, Reader>();
  private readonly hasRead = new WeakSet<Task>();
  private readonly registers = new Map<string, number>();
  private newTasks = 0;
  private pendingCostNs = 0;
  private isNewRegister = false;

  watch(traffic: Observable<Traffic>): void {
    traffic.subscribe((each) => {
      if (each.kind === 'read' && !each.agent) this.readRegister(registerKey(each));
      if (each.kind === 'write' && !each.agent) this.setReads(registerKey(each), 0);
    });
  }

  readRegister(key: string): void {
    const reads = (this.registers.get(key) ?? 0) + 1;
    this.setReads(key, reads);
    this.pendingCostNs = Math.max(this.pendingCostNs, costOf('ofRegister', reads));
  }

  /** The simulated time that must pass before the task's system call or instruction is handled. */
  costBefore(task: Task, { call, instruction, callSite }: TaskAction, cpuNs: bigint): bigint {
    const reader = this.readerOf(task);
    const readsCounter = instruction !== undefined && instruction !== 'cpuid';
    // A thread never sees the same nanosecond twice. Shells call gettimeofday, which stays free.
    const isRepeat = call === 'clock_gettime' && reader.hasSeenNs;
    reader.hasSeenNs ||= call === 'clock_gettime';
    let ns = Math.max(reader.pendingCostNs, readsCounter ? INSTRUCTION_NS : Number(isRepeat));
    if (readsCounter || CLOCK_CALLS.has(call)) ns = Math.max(ns, this.readClock(task, callSite, cpuNs));
    else if (!instruction && !PINNING_CALLS.has(call)) reader.streaks.clear();
    return BigInt(ns);
  }

  /** Charges the latest register accesses to this task. Returns whether any register was used for the first time. */
  afterHandling(task: Task): boolean {
    const { isNewRegister, pendingCostNs } = this;
    const reader = this.readerOf(task);
    reader.pendingCostNs = pendingCostNs;
    if (isNewRegister) resetCounts(reader);
    [this.pendingCostNs, this.isNewRegister] = [0, false];
    return isNewRegister;
  }

  /** Called when a task has done real work since its last read. */
  forget(task: Task): void {
    this.readers.delete(task);
    this.registers.clear();
  }

  /** Called when every task has blocked, which shows that none was busy-waiting. */
  reset(): void {
    this.readers = new WeakMap();
    this.registers.clear();
    this.newTasks = 0;
  }

  private setReads(key: string, reads: number): void {
    this.isNewRegister ||= !this.registers.has(key);
    this.registers.set(key, reads);
  }

  private readerOf(task: Task): Reader {
    return cached(this.readers, task, (): Reader => ({
      callSites: new Set(),
      streaks: new Map(),
      counts: new Map(),
      pendingCostNs: 0,
      hasSeenNs: false,
    }));
  }

  private readClock(task: Task, callSite: bigint, cpuNs: bigint): number {
    const reader = this.readerOf(task);
    const { callSites, streaks, counts } = reader;
    if (!callSites.has(callSite)) resetCounts(reader);
    callSites.add(callSite);
    const streak = cached(streaks, callSite, () => ({ count: 0, slowIterations: 0, cpuNs }));
    const count = (counts.get(callSite) ?? 0) + 1;
    const iterationNs = Number(cpuNs - streak.cpuNs);
    const isNew = !this.hasRead.has(task);
    counts.set(callSite, count);
    this.hasRead.add(task);
    streak.slowIterations = iterationNs > slow.ns ? streak.slowIterations + 1 : 0;
    streak.cpuNs = cpuNs;
    return Math.max(
      costOf('inARow', ++streak.count),
      costOf('atOneCallSite', count),
      isNew ? costOf('byNewTasks', ++this.newTasks) : 0,
      streak.slowIterations > slow.iterations ? iterationNs : 0,
    );
  }
}

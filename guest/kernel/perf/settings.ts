import { cached } from '../../../base/collections';
import { NS_PER_SECOND } from '../../../base/duration';
import { InputError, quote } from '../../../base/input/input-error';
import { Errno } from '../abi/errno';
import type { LiveFile } from '../machine-files';
import type { Attr } from './attr';
import { TICK_NS } from './sampling/sample-period';

/** An integer setting of the kernel, which a privileged program can change through its file. */
export class Sysctl implements LiveFile {
  constructor(
    private readonly isPrivileged: boolean,
    public value: number,
    private readonly least: number,
    private readonly most: number = 2 ** 31 - 1,
  ) {}

  read(): string {
    return `${this.value}\n`;
  }

  write(text: string): void {
    if (!this.isPrivileged) throw new Errno('EACCES');
    const value = /^\s*(-?\d+|0x[\da-f]+)\s*$/i.test(text) ? Number(text) : NaN;
    if (!(value >= this.least && value <= this.most)) throw new Errno('EINVAL');
    this.value = value;
  }
}

/** The lowest `perf_event_paranoid` at which each kind of event needs CAP_PERFMON. Level 3 is Debian's addition. */
const forbiddenFrom = { wholeCpu: 1, kernel: 2, anything: 3 };
const USUAL_PARANOID = 2;

/** Linux's defaults for HZ=1000 and HZ=250. With many CPUs, the longer interval keeps the simulation quick. */
const MUX_INTERVAL_MS = { few: 1, many: 4 };
const MANY_CPUS = 32;

const USUAL_SAMPLE_RATE = 100_000;
const PROGRAM_WINDOW_NS = 1000n;
/** Linux's default RLIMIT_MEMLOCK, on which a user draws once `perf_event_mlock_kb` for each CPU is used up. */
const LOCKED_MEMORY_BYTES = 8 * 2 ** 20;

export const rdpmcModes = { never: 0, whileMapped: 1, always: 2 };

export interface PerfOptions {
  /** The level of `perf_event_paranoid`. Setting it also takes CAP_PERFMON from the program, so that it applies. */
  readonly paranoid?: number | undefined;
}

export function parseParanoid(text: string): number {
  if (/^(-1|[0-4])$/.test(text.trim())) return Number(text);
  throw new InputError(`${quote(text)} is not a level; give one from -1, which allows everything, to 4`);
}

export class PerfSettings {
  readonly paranoid: Sysctl;
  readonly rdpmc: Sysctl;
  /** No SMI ever happens, so it has no effect. */
  readonly freezeOnSmi: Sysctl;
  readonly mostSampleRate: Sysctl;
  readonly mostFrames: Sysctl;
  readonly lockedKb: Sysctl;
  readonly isPrivileged: boolean;
  private readonly muxIntervals = new Map<string, Sysctl>();

  /** @param runsProgram the counts come from the program itself, and not from a workload file */
  constructor(
    { paranoid }: PerfOptions,
    private readonly cpus: number,
    private readonly runsProgram: boolean,
  ) {
    this.isPrivileged = paranoid === undefined;
    this.paranoid = this.sysctl(paranoid ?? USUAL_PARANOID, -(2 ** 31));
    this.rdpmc = this.sysctl(rdpmcModes.whileMapped, rdpmcModes.never, rdpmcModes.always);
    this.freezeOnSmi = this.sysctl(1, 0, 1);
    this.mostSampleRate = this.sysctl(USUAL_SAMPLE_RATE, 1);
    this.mostFrames = this.sysctl(127, 0, 4096);
    this.lockedKb = this.sysctl(516, 0);
  }

  /**
   * An event is throttled at this many samples in one window, which in Linux is a tick. A real handler slows the program
   * down and ours takes no time, so a program's window is shorter, unless the program has lowered the rate.
   */
  get throttleLimit(): { readonly samples: number; readonly windowNs: bigint } {
    const rate = this.mostSampleRate.value;
    const windowNs = this.runsProgram && rate >= USUAL_SAMPLE_RATE ? PROGRAM_WINDOW_NS : TICK_NS;
    return { samples: Math.ceil(rate / Number(NS_PER_SECOND / TICK_NS)), windowNs };
  }

  checkPeriod({ frequency, samplePeriod }: Attr): void {
    if (frequency ? samplePeriod > this.mostSampleRate.value : samplePeriod >> 63n) throw new Errno('EINVAL');
  }

  /** Throws EPERM unless the program may have ring buffers of this size in all. */
  checkLockedMemory(bytes: () => number): void {
    if (this.isPrivileged || this.paranoid.value < 0) return;
    if (bytes() > this.lockedKb.value * 1024 * this.cpus + LOCKED_MEMORY_BYTES) throw new Errno('EPERM');
  }

  /** `perf_event_mux_interval_ms`: the shortest turn that a PMU's events get under multiplexing. */
  muxIntervalOf(pmuName: string): Sysctl {
    return cached(this.muxIntervals, pmuName, () =>
      this.sysctl(this.cpus > MANY_CPUS ? MUX_INTERVAL_MS.many : MUX_INTERVAL_MS.few, 1),
    );
  }

  /** Throws EACCES unless the program may count `what`. `privilege` needs CAP_PERFMON at every level. */
  checkPermission(what: keyof typeof forbiddenFrom | 'privilege'): void {
    const isAllowed = this.isPrivileged || (what !== 'privilege' && this.paranoid.value < forbiddenFrom[what]);
    if (!isAllowed) throw new Errno('EACCES');
  }

  private sysctl(value: number, least: number, most?: number): Sysctl {
    return new Sysctl(this.isPrivileged, value, least, most);
  }
}

const REMEMBERED_GAPS = 16;
/** A wait is this many times longer than the gap between the accesses of a burst. */
const WAIT_FACTOR = 32;
/** A gap this long is always a wait. In a kernel's log, whose times are rounded, no shorter gap counts as one. */
const SURE_WAIT_NS = 1_000_000;
/** A real program spends time between its accesses, but less than this unless it waits. */
const LEAST_PROGRAM_WAIT_NS = 10_000;

/**
 * Distinguishes the software's waits from the short gaps between its accesses. Registers pass through inconsistent
 * states during set-up and teardown, so the rules check only the state that holds during a wait.
 */
export class WaitDetector {
  nowNs = 0n;
  waits = 0;
  isTimed = false;
  private readonly gaps: number[] = [];
  private steps = 0;
  /** Whether the traffic is a real program's. Its time passes without a wait: before the first access, or by 1 ns. */
  private isProgram = false;
  private lastStepNs: bigint;

  /** @param isCoarse whether the times are rounded, as a kernel log's are */
  constructor(
    private readonly isCoarse: boolean,
    startNs: bigint,
  ) {
    this.lastStepNs = startNs;
  }

  /** Whether a gap in the traffic from now until `timeNs` is a wait. */
  isWaitUntil(timeNs: bigint): boolean {
    if (timeNs <= this.nowNs || !this.isTimed) return false;
    const gap = Number(timeNs - this.nowNs);
    if (gap >= SURE_WAIT_NS) return true;
    if (this.isCoarse || ((this.isProgram || gap === 1) && gap < LEAST_PROGRAM_WAIT_NS)) return false;
    let shorter = 0;
    for (const each of this.gaps) if (each * WAIT_FACTOR < gap) shorter++;
    return shorter >= this.gaps.length / 4;
  }

  moveTo(timeNs: bigint): void {
    this.isTimed = true;
    if (timeNs > this.nowNs) this.nowNs = timeNs;
  }

  /** Records that the software makes an access now. */
  noteStep(): void {
    const gap = Number(this.nowNs - this.lastStepNs);
    this.isProgram ||= gap === 1 || (this.steps === 0 && gap > 0);
    this.gaps[this.steps++ % REMEMBERED_GAPS] = gap;
    this.lastStepNs = this.nowNs;
  }
}

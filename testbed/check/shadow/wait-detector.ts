const REMEMBERED_GAPS = 16;
/** A wait is this many times longer than the gap between the accesses of a burst. */
const WAIT_FACTOR = 32;
/** No access takes as long, and a kernel's log rounds away much shorter times. */
const SURE_WAIT_NS = 1_000_000;
/** A real program's time passes as it works, in steps that are shorter than this. */
const LEAST_PROGRAM_WAIT_NS = 10_000;

/**
 * Tells the software's waits from the time that its accesses take. Registers pass through odd states while they are set
 * up and taken down, and only the state that they are left in during a wait is the one that counts.
 */
export class WaitDetector {
  nowNs = 0n;
  waits = 0;
  isTimed = false;
  private readonly gaps: number[] = [];
  private steps = 0;
  /** Whether time has shown that it passes unasked: before the first access, or by a nanosecond. */
  private isProgram = false;
  private lastStepNs: bigint;

  /** @param isCoarse whether the times are rounded, as a kernel log's are */
  constructor(
    private readonly isCoarse: boolean,
    startNs: bigint,
  ) {
    this.lastStepNs = startNs;
  }

  /** Whether the time from now until then, with no traffic in it, is a wait. */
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

  /** The software makes an access now. */
  noteStep(): void {
    const gap = Number(this.nowNs - this.lastStepNs);
    this.isProgram ||= gap === 1 || (this.steps === 0 && gap > 0);
    this.gaps[this.steps++ % REMEMBERED_GAPS] = gap;
    this.lastStepNs = this.nowNs;
  }
}

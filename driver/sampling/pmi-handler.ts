import { unique } from '../../base/collections';
import type { Cpu } from '../../pmu/topology';
import { apicCounterEntry } from '../../pmu/x86';
import type { HiddenFreeze } from '../boxes/box-driver';
import type { FreezeDetector } from '../ownership/freeze-detector';
import type { RegisterIo } from '../registers/register-io';
import { msrRef, type RegisterWrite } from '../registers/steps';
import { UndoLog } from '../registers/undo-log';
import type { Overflow, SampledBox } from './sampled-box';

export type HandledOverflow = Overflow & { readonly box: SampledBox; readonly timeNs: bigint };

/**
 * The PMI handler of one CPU. A PMI does not say which counter raised it, so the handler reads the counts of every box.
 * For the boxes that overflowed, it pauses the counters, collects the samples, clears the status, reloads and resumes.
 */
export class PmiHandler {
  private readonly undoLog: UndoLog;
  /** Unmasks the APIC counter entry, which the delivery of a PMI may mask. */
  private readonly unmask: RegisterWrite;
  private readonly unmaskAgain: readonly RegisterWrite[];
  /** Kept in a field so that samples already added to a total survive if the CPU goes offline inside the handler. */
  private readonly collected: HandledOverflow[] = [];

  constructor(
    private readonly cpu: Cpu,
    private readonly boxes: readonly SampledBox[],
    private readonly registers: RegisterIo,
    private readonly detectors: ReadonlyMap<HiddenFreeze | undefined, FreezeDetector>,
  ) {
    this.undoLog = new UndoLog(registers);
    const { mask } = apicCounterEntry.layout.fields.masked;
    this.unmask = { ref: msrRef(cpu, apicCounterEntry), mask, value: 0n };
    this.unmaskAgain = [{ ...this.unmask, mayNotReadBack: true }];
  }

  open(): void {
    this.undoLog.run([this.unmask]);
  }

  /** A PMI that none of our counters raised leaves the counters untouched. */
  handle(): HandledOverflow[] {
    return this.whileOnline(() => {
      const { clock } = this.registers.bus;
      const beganNs = clock.nowNs();
      // Unmask first, so that an overflow during the handler raises a PMI of its own.
      this.undoLog.run(this.unmaskAgain);
      const due = this.boxes.filter((box) => box.hasOverflowed());
      if (due.length === 0) return;
      for (const box of this.boxes) box.refuseIfDisturbed(box.brokenGates(), true);
      this.pauseAndCollect(due);
      // Clear every status before any box resumes: a box whose status bit is still set cannot raise a new freeze.
      for (const box of due) box.acknowledge();
      for (const box of due) box.reload();
      for (const box of due) box.resume();
      this.unfreeze(due);
      // If the freeze lasted any time, tell the other runs, because it is over before their detectors next check.
      if (clock.nowNs() > beganNs)
        for (const { reservation } of due) this.detectors.get(reservation.driver.hiddenFreeze)?.reportGap();
    });
  }

  poll(): void {
    this.whileOnline(() =>
      this.boxes.forEach((box) => box.poll(() => this.boxes.some((each) => each.hasOverflowed()))),
    );
  }

  /** Collects the last samples, including those of overflows whose PMI has not yet arrived. */
  finish(): HandledOverflow[] {
    return this.whileOnline(() => {
      // Read the gates before the counts, so that a freeze is never seen without the overflow that caused it.
      const broken = this.boxes.map((box) => ({ box, gates: box.brokenGates() }));
      const hasOverflow = this.boxes.some((box) => box.hasOverflowed());
      // Another CPU can still read an uncore's counter, but nobody has reloaded it, and it may have wrapped since.
      if (this.registers.isOffline(this.cpu.id)) return this.noteOffline();
      for (const { box, gates } of broken) box.refuseIfDisturbed(gates, hasOverflow);
      if (hasOverflow) for (const box of this.boxes) box.doubtOverflowWithoutPmi();
      this.pauseAndCollect(this.boxes);
    });
  }

  /** Call this once the counters have stopped for good. It never throws. */
  close(): void {
    const { registers } = this;
    for (const box of this.boxes) registers.retryRestore(() => box.clearLastOverflow());
    registers.retryRestore(() => this.unfreeze(this.boxes));
    this.undoLog.restore();
  }

  private pauseAndCollect(boxes: readonly SampledBox[]): void {
    for (const box of boxes) box.pause();
    const timeNs = this.registers.bus.clock.nowNs();
    for (const box of boxes)
      for (const { event, count, periods } of box.collect())
        this.collected.push({ event, count, periods, box, timeNs });
  }

  private unfreeze(boxes: readonly SampledBox[]): void {
    for (const freeze of unique(boxes.map(({ reservation }) => reservation.driver.hiddenFreeze)))
      if (freeze) this.registers.pulse(freeze.unfreeze);
  }

  /** A CPU that goes offline loses its own samples, but the other CPUs keep sampling. */
  private whileOnline(action: () => void): HandledOverflow[] {
    try {
      action();
    } catch (error) {
      if (!this.registers.isOffline(this.cpu.id)) throw error;
      this.noteOffline();
    }
    return this.collected.splice(0);
  }

  private noteOffline(): void {
    for (const { gaps } of this.boxes) gaps.add(`CPU ${this.cpu.id} went offline`);
  }
}

import { unique } from '../../base/collections';
import type { Cpu } from '../../pmu/topology';
import { apicCounterEntry } from '../../pmu/x86';
import type { HiddenFreeze } from '../boxes/box-driver';
import { UndoLog } from '../registers/undo-log';
import type { RegisterIo } from '../registers/register-io';
import { msrRef, type RegisterWrite } from '../registers/steps';
import type { FreezeDetector } from '../ownership/freeze-detector';
import type { Overflow, SampledBox } from './sampled-box';

export type HandledOverflow = Overflow & { readonly box: SampledBox; readonly timeNs: bigint };

/** The interrupt handler of one CPU. An interrupt does not say who raised it, so each box's counts are asked. */
export class PmiHandler {
  private readonly undoLog: UndoLog;
  /** The APIC's entry for counter interrupts, which each delivery may mask. */
  private readonly unmasked: RegisterWrite;
  /** What is in a total has its sample, even if the CPU leaves before the handler is done. */
  private readonly catches: HandledOverflow[] = [];

  constructor(
    private readonly cpu: Cpu,
    private readonly boxes: readonly SampledBox[],
    private readonly registers: RegisterIo,
    private readonly witnesses: ReadonlyMap<HiddenFreeze | undefined, FreezeDetector>,
  ) {
    this.undoLog = new UndoLog(registers);
    this.unmasked = {
      ref: msrRef(cpu, apicCounterEntry),
      mask: apicCounterEntry.layout.fields.masked.mask,
      value: 0n,
    };
  }

  open(): void {
    this.undoLog.run([this.unmasked]);
  }

  /** An interrupt that no counter of ours has caused leaves them all untouched. */
  handle(): HandledOverflow[] {
    return this.whileOnline(() => {
      const { clock } = this.registers.bus;
      const beganNs = clock.nowNs();
      // First, so that an overflow during the handler raises an interrupt of its own.
      this.undoLog.run([{ ...this.unmasked, mayNotReadBack: true }]);
      const due = this.boxes.filter((box) => box.hasOverflowed());
      if (due.length === 0) return;
      for (const box of this.boxes) box.refuseIfDisturbed(box.brokenGates(), true);
      this.pauseAndCollect(due);
      // A box whose status bit was still set when the others start again could not freeze them.
      for (const box of due) box.acknowledge();
      for (const box of due) box.reload();
      for (const box of due) box.resume();
      this.thaw(due);
      // Other runs could miss a freeze that is over before they look.
      if (clock.nowNs() > beganNs)
        for (const { reservation } of due) this.witnesses.get(reservation.driver.hiddenFreeze)?.tell();
    });
  }

  /** An overflow whose interrupt is still on its way has earned its sample. */
  finish(): HandledOverflow[] {
    return this.whileOnline(() => {
      // In this order, an overflow between the two is seen with its freeze.
      const broken = this.boxes.map((box) => ({ box, gates: box.brokenGates() }));
      const hasOverflow = this.boxes.some((box) => box.hasOverflowed());
      for (const { box, gates } of broken) box.refuseIfDisturbed(gates, hasOverflow);
      this.pauseAndCollect(this.boxes);
    });
  }

  /** For when the counters have stopped for good. It never throws. */
  close(): void {
    const { registers } = this;
    for (const box of this.boxes) registers.retryRestore(() => box.clearUp());
    registers.retryRestore(() => this.thaw(this.boxes));
    this.undoLog.restore();
  }

  private pauseAndCollect(boxes: readonly SampledBox[]): void {
    for (const box of boxes) box.pause();
    const timeNs = this.registers.bus.clock.nowNs();
    for (const box of boxes) for (const overflow of box.collect()) this.catches.push({ ...overflow, box, timeNs });
  }

  private thaw(boxes: readonly SampledBox[]): void {
    for (const freeze of unique(boxes.map(({ reservation }) => reservation.driver.hiddenFreeze)))
      if (freeze) this.registers.pulse(freeze.unfreeze);
  }

  /** A CPU that goes offline costs its own samples, and no others. */
  private whileOnline(action: () => void): HandledOverflow[] {
    try {
      action();
    } catch (error) {
      if (!this.registers.isOffline(this.cpu.id)) throw error;
      for (const { gaps } of this.boxes) gaps.add(`CPU ${this.cpu.id} went offline`);
    }
    return this.catches.splice(0);
  }
}

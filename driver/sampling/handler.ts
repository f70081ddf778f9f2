import { unique } from '../../base/collections';
import type { Cpu } from '../../pmu/topology';
import { apicCounterEntry } from '../../pmu/x86';
import type { HiddenFreeze } from '../box-driver';
import { Journal } from '../registers/journal';
import type { Registers } from '../registers/registers';
import { placeOf, type Setting } from '../steps';
import type { Witness } from '../witness';
import type { Overflow, SampledBox } from './sampled-box';

export type Catch = Overflow & { readonly box: SampledBox; readonly timeNs: bigint };

/** The interrupt handler of one CPU. An interrupt does not say who raised it, so each box's counts are asked. */
export class Handler {
  private readonly journal: Journal;
  /** The APIC's entry for counter interrupts, which each delivery may mask. */
  private readonly unmasked: Setting;
  /** What is in a total has its sample, even if the CPU leaves before the handler is done. */
  private readonly catches: Catch[] = [];

  constructor(
    private readonly cpu: Cpu,
    private readonly boxes: readonly SampledBox[],
    private readonly registers: Registers,
    private readonly witnesses: ReadonlyMap<HiddenFreeze | undefined, Witness>,
  ) {
    this.journal = new Journal(registers);
    this.unmasked = {
      place: placeOf(cpu, apicCounterEntry),
      mask: apicCounterEntry.layout.fields.masked.mask,
      value: 0n,
    };
  }

  open(): void {
    this.journal.run([this.unmasked]);
  }

  /** An interrupt that no counter of ours has caused leaves them all untouched. */
  handle(): Catch[] {
    return this.whileOnline(() => {
      const { clock } = this.registers.bus;
      const beganNs = clock.nowNs();
      // First, so that an overflow during the handler raises an interrupt of its own.
      this.journal.run([{ ...this.unmasked, unsure: true }]);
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
        for (const { tenancy } of due) this.witnesses.get(tenancy.driver.hiddenFreeze)?.tell();
    });
  }

  /** An overflow whose interrupt is still on its way has earned its sample. */
  finish(): Catch[] {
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
    for (const box of this.boxes) registers.insist(() => box.clearUp());
    registers.insist(() => this.thaw(this.boxes));
    this.journal.restore();
  }

  private pauseAndCollect(boxes: readonly SampledBox[]): void {
    for (const box of boxes) box.pause();
    const timeNs = this.registers.bus.clock.nowNs();
    for (const box of boxes) for (const overflow of box.collect()) this.catches.push({ ...overflow, box, timeNs });
  }

  private thaw(boxes: readonly SampledBox[]): void {
    for (const freeze of unique(boxes.map(({ tenancy }) => tenancy.driver.hiddenFreeze)))
      if (freeze) this.registers.pulse(freeze.thaw);
  }

  /** A CPU that goes offline costs its own samples, and no others. */
  private whileOnline(action: () => void): Catch[] {
    try {
      action();
    } catch (error) {
      if (!this.registers.isOffline(this.cpu.id)) throw error;
      for (const { gaps } of this.boxes) gaps.add(`CPU ${this.cpu.id} went offline`);
    }
    return this.catches.splice(0);
  }
}

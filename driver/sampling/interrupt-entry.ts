import { filter, type Observable, take, takeUntil, timer } from 'rxjs';
import type { Pmi } from '../../pmu/bus';
import type { Cpu } from '../../pmu/topology';
import { apicCounterEntry } from '../../pmu/x86';
import { Journal } from '../registers/journal';
import type { Registers } from '../registers/registers';
import { placeOf, type Setting } from '../steps';

/** No interrupt is on its way for longer. */
const LONGEST_DELAY_MS = 1000;

/** One CPU's APIC entry for counter interrupts, which each delivery may mask. */
export class InterruptEntry {
  private readonly journal: Journal;
  private readonly unmasked: Setting;
  private wasUnmasked = false;
  /** Whether an overflow has been dealt with ahead of its interrupt. */
  private isOwed = false;
  private hasArrived = false;

  constructor(
    private readonly cpu: Cpu,
    private readonly registers: Registers,
  ) {
    this.journal = new Journal(registers);
    const mask = apicCounterEntry.layout.fields.masked.mask;
    this.unmasked = { place: placeOf(cpu, apicCounterEntry), mask, value: 0n };
  }

  open(): void {
    this.wasUnmasked = this.registers.holds(this.unmasked);
    this.journal.run([this.unmasked]);
  }

  /** It comes first in the handler, so that an overflow during the handler raises an interrupt of its own. */
  rearm(): void {
    this.hasArrived = !this.registers.holds(this.unmasked);
    if (!this.hasArrived) return;
    this.isOwed = false;
    this.journal.run([{ ...this.unmasked, unsure: true }]);
  }

  noteOverflow(): void {
    this.isOwed ||= !this.hasArrived;
  }

  /** An interrupt that comes after the end would mask the entry for good, and starve its other users. */
  close(pmi: Observable<Pmi>): void {
    this.journal.restore();
    if (!this.isOwed || !this.wasUnmasked) return;
    const { registers } = this;
    pmi
      .pipe(
        filter(({ cpu }) => cpu === this.cpu.id),
        take(1),
        takeUntil(timer(LONGEST_DELAY_MS, registers.bus.clock.scheduler)),
      )
      .subscribe(() => registers.insist(() => registers.set(this.unmasked)));
  }
}

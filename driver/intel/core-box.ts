import { present, range } from '../../base/collections';
import { bitAt, bitsAt, lowBits } from '../../base/numbers';
import type { EventSpec } from '../../events/event-spec';
import { filtersOf } from '../../pmu/filter';
import { type CoreRegisters, fixedControlBits, fixedControlField, sharesEnable } from '../../pmu/intel/core-registers';
import { anyThread, inCommittedOnly, inTransaction, LOAD_LATENCY, SLOTS_COUNTER } from '../../pmu/intel/core-unit';
import { loadLatencyBits, pebsCounterBits } from '../../pmu/intel/pebs-registers';
import type { RegisterDef } from '../../pmu/register-def';
import type { Cpu } from '../../pmu/topology';
import type { Box } from '../../pmu/unit';
import type { CounterConfig, CounterSlot, CountRegister, InterruptControl, ReadRegister } from '../boxes/box-driver';
import { FIRST_FIXED_SLOT, type HeldFilter } from '../boxes/box-driver';
import { CoreBox } from '../boxes/core-box';
import { ALL_BITS, msrRef, type RegisterRef, type RegisterStep, type RegisterWrite } from '../registers/steps';
import type { VisibleCore } from './core-capabilities';
import type { CoreErrata } from './errata';

/** What CPUID and PERF_CAPABILITIES say of this machine's core counters. */
export interface CoreCapabilities extends VisibleCore {
  /** The general counters have full-width aliases, `IA32_A_PMCx`. */
  readonly hasAliases: boolean;
  /** PERF_METRICS works. */
  readonly hasShares: boolean;
  /** A kernel takes the interrupts, and so PEBS is the kernel's too. */
  readonly leavesPebs: boolean;
}

const FIXED_FIELDS = range(4).map(fixedControlField);
const RINGS = bitsAt([fixedControlBits.os, fixedControlBits.usr]);
const SLOTS_SLOT = FIRST_FIXED_SLOT + SLOTS_COUNTER;

const isFixed = (slot: number): boolean => slot >= FIRST_FIXED_SLOT;
const fixedFieldOf = (slot: number): (typeof FIXED_FIELDS)[number] => present(FIXED_FIELDS[slot - FIRST_FIXED_SLOT]);
const isLoadLatency = ({ register }: { register: string }): boolean => register === LOAD_LATENCY;
const needsLoadLatency = ({ needs }: CounterSlot): boolean => needs.some(isLoadLatency);

/** Adds Intel's fixed counters, which share one control register, and its filters, PEBS bits and errata. */
export class IntelCoreBox extends CoreBox {
  readonly filterDomain: number;
  readonly hasShares: boolean;
  private readonly registers: CoreRegisters;

  /** @param sharers the CPUs that share this CPU's offcore response registers, including this CPU */
  constructor(
    box: Box,
    private readonly capabilities: CoreCapabilities,
    private readonly sharers: readonly Cpu[],
    readonly errata: CoreErrata,
  ) {
    const { registers, fixedCounters } = capabilities;
    const fixed = registers.fixed.map((count) => ({ count, control: present(registers.fixedControl) }));
    super(box, registers, registers.general, fixed.slice(0, fixedCounters));
    this.registers = registers;
    this.hasShares = capabilities.hasShares && this.slots.includes(SLOTS_SLOT);
    this.filterDomain = present(sharers[0]).id;
  }

  override get interrupts(): InterruptControl {
    return {
      ...super.interrupts,
      // A sign-extended 32-bit write can only preload a counter to within 2^31 of its overflow.
      periodFor: ({ slot, control }, wanted) =>
        this.errata.safePeriod(control, wanted, lowBits(this.count(slot).extendsSign ? 31 : this.box.unit.width - 1)),
      unsupportedReason: (placement) =>
        needsLoadLatency(placement) ? 'its overflows arm PEBS, which needs memory that only a kernel has' : undefined,
      resume: (placements) => [{ mayNotReadBack: true, ...this.globalEnable(this.bitsOf(placements)) }],
    };
  }

  whyUnsupported({ unit, control }: Pick<EventSpec, 'unit' | 'control'>): string | undefined {
    const { capabilities } = this;
    const { filters, pebsEnable } = this.registers;
    if (anyThread.isSet(control) && !capabilities.hasAnyThread)
      return `CPUID shows no AnyThread bit${capabilities.isGuest ? ' in this virtual machine' : ''}`;
    if ((inTransaction.isSet(control) || inCommittedOnly.isSet(control)) && !capabilities.hasTransactions())
      return 'CPUID shows no TSX, so there are no transactions to count in';
    if (pebsEnable && capabilities.leavesPebs && filtersOf(unit, control).some(isLoadLatency))
      return "it counts only with PEBS, which belongs to the kernel; use 'perf mem'";
    const isMissing = ({ register }: { register: string }): boolean =>
      !filters[register] || (register === LOAD_LATENCY && !pebsEnable);
    return filtersOf(unit, control).some(isMissing)
      ? 'it needs a register that this virtual machine does not have'
      : undefined;
  }

  override taken(read: ReadRegister): number[] {
    const { fixedControl } = this.registers;
    const fixed = fixedControl ? read(this.at(fixedControl)) : 0n;
    return this.slots.filter((slot) =>
      isFixed(slot) ? fixedFieldOf(slot).readWide(fixed) & RINGS : read(this.control(slot)) & this.enableBit,
    );
  }

  unsafeSlots(read: ReadRegister): number[] {
    const { pebsEnable } = this.registers;
    const enabled = pebsEnable && this.capabilities.leavesPebs ? read(this.at(pebsEnable)) : 0n;
    return enabled === 0n ? [] : this.slots.filter((slot) => enabled & this.pebsBits(slot));
  }

  heldFilters(read: ReadRegister): HeldFilter[] {
    return this.sharers.flatMap((cpu) =>
      this.registers.general
        .map(({ control }) => read(msrRef(cpu, control)))
        .flatMap((control) => (control & this.enableBit ? filtersOf(this.box.unit, control) : []))
        .filter(
          ({ pool, register }) => this.registers.filters[register] && (pool !== undefined || cpu === this.box.home),
        )
        .map(({ register, mask }) => ({ register, mask, ref: this.filter(register) })),
    );
  }

  override claim(slot: number): RegisterStep[] {
    const { pebsEnable } = this.registers;
    return [
      ...(isFixed(slot) ? [this.fixedControlWrite(slot, 0n)] : super.claim(slot)),
      ...(pebsEnable && !this.capabilities.leavesPebs
        ? [{ ref: this.at(pebsEnable), mask: this.pebsBits(slot), value: 0n, ifSet: true }]
        : []),
      this.acknowledge(bitAt(slot)),
      this.globalEnable(bitAt(slot)),
    ];
  }

  override start(placement: CounterConfig, interrupt: boolean): RegisterStep[] {
    if (!isFixed(placement.slot)) return [...this.filterWrites(placement), ...super.start(placement, interrupt)];
    const { fields } = this.box.unit.control;
    const isOn = (key: string): boolean | undefined =>
      key === 'int' ? interrupt : fields[key]?.isSet(placement.control);
    const bits = Object.entries(fixedControlBits).flatMap(([key, bit]) => (isOn(key) ? [bit] : []));
    return [
      ...this.sharesEnable(placement),
      { enables: true, ...this.fixedControlWrite(placement.slot, bitsAt(bits)) },
    ];
  }

  override stop(placement: CounterConfig): RegisterWrite[] {
    if (isFixed(placement.slot)) return [this.fixedControlWrite(placement.slot, 0n)];
    return [...super.stop(placement), ...this.loadLatencyEnable(placement, 0n)];
  }

  override gates(counter: CounterSlot): RegisterWrite[] {
    return [...super.gates(counter), ...this.filterWrites(counter), ...this.sharesEnable(counter)];
  }

  override countRegister(counter: CounterSlot): CountRegister {
    const shares = counter.event?.hasShares ? this.at(present(this.registers.metrics)) : undefined;
    return { mustNotOverflow: needsLoadLatency(counter), shares, ...super.countRegister(counter) };
  }

  /** PERF_METRICS is cleared after the slots counter, as in Linux. Without an event, this lists all that a load can write. */
  override load(counter: CounterSlot, value: bigint): RegisterStep[] {
    const { slot, event } = counter;
    const hasShares = event ? event.hasShares : slot === SLOTS_SLOT && this.hasShares;
    return [
      ...super.load(counter, value),
      ...(hasShares ? [{ ref: this.at(present(this.registers.metrics)), value: 0n }] : []),
    ];
  }

  /** A counter's bits in PEBS_ENABLE. One that is left over would turn an overflow into a write to memory. */
  private pebsBits(slot: number): bigint {
    const { registers } = this;
    return isFixed(slot)
      ? pebsCounterBits(present(registers.pebsEnable)) & bitAt(slot)
      : loadLatencyBits(registers, slot);
  }

  private sharesEnable({ event }: CounterSlot): RegisterWrite[] {
    return event?.hasShares ? [this.globalEnable(sharesEnable.mask)] : [];
  }

  /** A partner here is only a counter that an erratum keeps idle, so its bits are left alone. */
  protected override bitsOf(counters: readonly CounterSlot[]): bigint {
    return bitsAt(counters.map(({ slot }) => slot));
  }

  protected override count(slot: number): RegisterRef {
    const { fixed, fullWidth, general } = this.registers;
    if (isFixed(slot)) return this.at(present(fixed[slot - FIRST_FIXED_SLOT]));
    return this.capabilities.hasAliases
      ? this.at(present(fullWidth[slot]))
      : { ...super.count(slot), extendsSign: general[slot]?.count.extendsSign };
  }

  private fixedControlWrite(slot: number, bits: bigint): RegisterWrite {
    const own = fixedFieldOf(slot);
    return { ref: this.control(slot), mask: own.mask, value: own.encode(bits), isSharedControl: true };
  }

  /** A shared filter is always addressed through its first CPU, so that the undo logs see it as one register. */
  private filter(register: string): RegisterRef {
    const def: RegisterDef = present(this.registers.filters[register]);
    return def.scope === 'thread' ? this.at(def) : msrRef(present(this.sharers[0]), def, this.sharers);
  }

  private filterWrites(counter: CounterSlot): RegisterWrite[] {
    const filters = counter.needs.map(({ register, value }) => ({ ref: this.filter(register), value }));
    return [...filters, ...this.loadLatencyEnable(counter, ALL_BITS)];
  }

  /** The load-latency event counts only while its counter's PEBS bits are set. */
  private loadLatencyEnable(counter: CounterSlot, value: bigint): RegisterWrite[] {
    if (!needsLoadLatency(counter)) return [];
    const mask = loadLatencyBits(this.registers, counter.slot);
    return [{ ref: this.at(present(this.registers.pebsEnable)), mask, value }];
  }
}

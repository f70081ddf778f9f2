import { present } from '../../pmu/base/collections';
import { bitAt, bitsAt, lowBits } from '../../pmu/base/numbers';
import { filtersOf } from '../../pmu/filter';
import {
  type CoreRegisters,
  debugBits,
  fixedControlBits,
  fixedControlField,
  statusBits,
} from '../../pmu/intel/core-registers';
import { LOAD_LATENCY } from '../../pmu/intel/core-unit';
import type { Site } from '../../pmu/site';
import type { Cpu } from '../../pmu/topology';
import { type Box, fastestRateOf } from '../../pmu/unit';
import { apicCounterEntry } from '../../pmu/x86';
import { FIRST_FIXED_SLOT, type Gauge, type HeldFilter, type Interrupts, type Placement } from '../box-driver';
import { PlainBox } from '../plain-box';
import { type Place, placeOf, type Setting, type Step } from '../steps';

/** What CPUID and PERF_CAPABILITIES say of this machine's core counters. */
export interface CoreAbilities {
  readonly registers: CoreRegisters;
  readonly fixedCounters: number;
  readonly fullWidthWrites: boolean;
}

const isFixed = (slot: number): boolean => slot >= FIRST_FIXED_SLOT;
const slotsOf = (placements: readonly Placement[]): number[] => placements.map(({ slot }) => slot);
const needsLoadLatency = ({ needs }: Placement): boolean => needs.some(({ register }) => register === LOAD_LATENCY);

/** One thread's general and fixed counters. A slot's number is also its bit in the global registers. */
export class IntelCoreBox extends PlainBox {
  override readonly slots: readonly number[];
  readonly filterDomain: number;
  readonly interrupts: Interrupts;
  private readonly registers: CoreRegisters;

  /** @param sharers the CPUs that have the same offcore-response registers as this one, itself included */
  constructor(
    box: Box,
    private readonly abilities: CoreAbilities,
    private readonly sharers: readonly Cpu[],
  ) {
    const { registers, fixedCounters, fullWidthWrites } = abilities;
    super(box, registers.general);
    this.registers = registers;
    this.slots = [
      ...registers.general.keys(),
      ...registers.fixed.slice(0, fixedCounters).map((_, index) => FIRST_FIXED_SLOT + index),
    ];
    this.filterDomain = present(sharers[0]).id;

    const { debugControl, globalControl, extendsSign } = registers;
    const unmask = { place: this.at(apicCounterEntry), mask: apicCounterEntry.layout.fields.masked.mask, value: 0n };
    this.interrupts = {
      // A write that keeps 32 bits can only make a value that is within 2^31 of the top.
      longestPeriod: ({ slot }) => lowBits(extendsSign && !fullWidthWrites && !isFixed(slot) ? 31 : box.unit.width - 1),
      flawIn: (placement) =>
        needsLoadLatency(placement) ? 'its overflows arm PEBS, which needs memory that only a kernel has' : undefined,
      open: (freeze) => [
        unmask,
        ...(freeze && debugControl ? [{ place: this.at(debugControl), mask: debugBits.freeze.mask, value: -1n }] : []),
      ],
      pause: (placements) => [this.globalEnable(slotsOf(placements), false)],
      acknowledge: (placements) => [this.acknowledge(slotsOf(placements))],
      resume: (placements) => [unmask, this.globalEnable(slotsOf(placements), true)],
      wipedByFreeze: this.frozenBit === 0n && debugControl ? this.at(globalControl) : undefined,
    };
  }

  override taken(read: (place: Place) => bigint): number[] {
    const { fixedControl } = this.registers;
    const fixed = fixedControl ? read(this.at(fixedControl)) : 0n;
    const rings = bitAt(fixedControlBits.os) | bitAt(fixedControlBits.usr);
    return this.slots.filter((slot) =>
      isFixed(slot)
        ? fixedControlField(slot - FIRST_FIXED_SLOT).readWide(fixed) & rings
        : read(this.control(slot)) & this.enableBit,
    );
  }

  heldFilters(read: (place: Place) => bigint): HeldFilter[] {
    const { general, filters } = this.registers;
    return this.sharers.flatMap((cpu) =>
      general
        .map(({ control }) => read(placeOf(cpu, control)))
        .flatMap((control) => (control & this.enableBit ? filtersOf(this.box.unit, control) : []))
        .filter(({ pool }) => pool !== undefined || cpu === this.box.home)
        .map(({ register, mask }) => ({ register, mask, place: this.at(present(filters[register])) })),
    );
  }

  override claim(slot: number): Step[] {
    const { pebsEnable, filters } = this.registers;
    // A leftover PEBS bit would turn an overflow into a write to memory. Where there is load latency, the bits from 32
    // are for that and not for the fixed counters.
    const hasBit = !isFixed(slot) || !filters[LOAD_LATENCY];
    const pebsBits = hasBit ? bitAt(slot) & (pebsEnable?.layout.declaredMask ?? 0n) : 0n;
    return [
      ...(isFixed(slot) ? [this.fixedSetting(slot, 0n)] : super.claim(slot)),
      ...(pebsEnable && pebsBits ? [{ place: this.at(pebsEnable), mask: pebsBits, value: 0n }] : []),
      this.acknowledge([slot]),
      this.globalEnable([slot], true),
    ];
  }

  override start(placement: Placement, interrupt: boolean): Step[] {
    return [...this.filterSettings(placement), ...this.controls(placement, interrupt)];
  }

  override stop(placement: Placement): Step[] {
    if (isFixed(placement.slot)) return [this.fixedSetting(placement.slot, 0n)];
    return [...super.stop(placement), ...this.loadLatencyEnable(placement, false)];
  }

  override controls(placement: Placement, interrupt: boolean): Setting[] {
    if (!isFixed(placement.slot)) return super.controls(placement, interrupt);
    const { fields } = this.box.unit.control;
    const isOn = (key: string): boolean => (key === 'int' ? interrupt : fields[key]?.isSet(placement.control) === true);
    return [
      this.fixedSetting(
        placement.slot,
        bitsAt(Object.entries(fixedControlBits).flatMap(([key, bit]) => (isOn(key) ? [bit] : []))),
      ),
    ];
  }

  override gates(placement: Placement): Setting[] {
    const thawed =
      this.frozenBit === 0n ? [] : [{ place: this.at(this.registers.globalStatus), mask: this.frozenBit, value: 0n }];
    return [this.globalEnable([placement.slot], true), ...thawed, ...this.filterSettings(placement)];
  }

  override gauge(placement: Placement): Gauge {
    const { unit } = this.box;
    return {
      place: this.count(placement.slot),
      width: unit.width,
      fastestRate: fastestRateOf(unit),
      mustNotOverflow: needsLoadLatency(placement),
    };
  }

  protected override count(slot: number): Place {
    const { fixed, fullWidth } = this.registers;
    const site: Site | undefined = isFixed(slot)
      ? fixed[slot - FIRST_FIXED_SLOT]
      : this.abilities.fullWidthWrites
        ? fullWidth[slot]
        : undefined;
    return site ? this.at(site) : super.count(slot);
  }

  /** From version 4 a freeze sets this status bit. Before, it clears the global control. */
  private get frozenBit(): bigint {
    return this.registers.globalStatus.layout.fields.frozen ? statusBits.frozen.mask : 0n;
  }

  private fixedSetting(slot: number, bits: bigint): Setting {
    const own = fixedControlField(slot - FIRST_FIXED_SLOT);
    return { place: this.at(present(this.registers.fixedControl)), mask: own.mask, value: own.encode(bits) };
  }

  private filterSettings(placement: Placement): Setting[] {
    const filters = placement.needs.map(({ register, value }) => {
      const site = present(this.registers.filters[register]);
      // A shared register is reached through one CPU, so that it is saved once.
      return { place: placeOf(site.scope === 'thread' ? this.box.home : present(this.sharers[0]), site), value };
    });
    return [...filters, ...this.loadLatencyEnable(placement, true)];
  }

  /** The load-latency event counts only while both of its counter's PEBS bits are set. */
  private loadLatencyEnable(placement: Placement, on: boolean): Setting[] {
    if (!needsLoadLatency(placement)) return [];
    return [
      {
        place: this.at(present(this.registers.pebsEnable)),
        mask: bitsAt([placement.slot, 32 + placement.slot]),
        value: on ? -1n : 0n,
      },
    ];
  }

  private globalEnable(slots: readonly number[], on: boolean): Setting {
    return { place: this.at(this.registers.globalControl), mask: bitsAt(slots), value: on ? -1n : 0n };
  }

  private acknowledge(slots: readonly number[]): Step {
    return {
      status: this.at(this.registers.globalStatus),
      clear: this.at(this.registers.statusReset),
      bits: bitsAt(slots) | this.frozenBit,
    };
  }
}

import { present, unique } from '../../pmu/base/collections';
import { bitsAt, lowBits } from '../../pmu/base/numbers';
import { type FilterNeed, filtersOf } from '../../pmu/filter';
import { type CoreRegisters, statusBits } from '../../pmu/intel/core-registers';
import { chaUnit, pcuUnit } from '../../pmu/intel/server-units';
import { unitControlLayout } from '../../pmu/intel/server-uncore';
import { type BoxRegisters, type Uncore, unitStatusBit } from '../../pmu/intel/uncore';
import type { Site } from '../../pmu/site';
import type { Box } from '../../pmu/unit';
import { apicCounterEntry } from '../../pmu/x86';
import { FIRST_FIXED_SLOT, type HeldFilter, type Interrupts, type Placement } from '../box-driver';
import { PlainBox } from '../plain-box';
import { type Place, placeOf, type Setting, type Step } from '../steps';

const { freeze: unitFreeze, mustBeOne } = unitControlLayout.fields;

/**
 * The first four cores, as the client's global control selects them. Linux and LIKWID set these with the enable. So do
 * we, unless someone has chosen cores already.
 */
const CLIENT_CORES = 0xfn;

export interface UncorePlace {
  readonly uncore: Uncore;
  readonly registers: BoxRegisters;
  readonly core: CoreRegisters;
  /** For a box in PCI space, the function that discovery has identified. */
  readonly pciFunction: string | undefined;
}

/** One box of either Intel uncore: its counters, its unit control and filters, and the socket's global control. */
export class UncoreBox extends PlainBox {
  readonly interrupts: Interrupts;

  constructor(
    box: Box,
    private readonly where: UncorePlace,
  ) {
    super(box, where.registers.general, where.registers.fixed);
    const { globalControl, globalFields } = where.uncore;
    const { cores, wake, freezeOnInterrupt } = globalFields;
    const unmask = { place: this.at(apicCounterEntry), mask: apicCounterEntry.layout.fields.masked.mask, value: 0n };
    const route = {
      place: this.at(globalControl),
      mask: cores.mask | wake.mask,
      value: cores.encode(1n << BigInt(box.home.core)) | wake.mask,
    };
    const coreStatus = {
      status: this.at(where.core.globalStatus),
      clear: this.at(where.core.statusReset),
      bits: statusBits.uncore.mask,
    };
    this.interrupts = {
      longestPeriod: () => lowBits(box.unit.width - 1),
      flawIn: ({ slot }) =>
        this.globalBit(slot) === undefined ? `${box.name} has no bit in the global status` : undefined,
      open: (freeze) => [
        this.globalAcknowledgement(this.slots),
        coreStatus,
        unmask,
        route,
        ...(freeze && freezeOnInterrupt ? [{ place: route.place, mask: freezeOnInterrupt.mask, value: -1n }] : []),
      ],
      // The server's overflow has frozen the socket already. The client's counters are reloaded as they run.
      pause: () => [],
      // The first box to resume unfreezes them all, and a box whose global bit was still set could not freeze again.
      acknowledge: (placements) => [
        ...placements.flatMap(({ slot }) => this.unitAcknowledgement(slot)),
        this.globalAcknowledgement(placements.map(({ slot }) => slot)),
      ],
      resume: () => [coreStatus, unmask, this.globalRun()],
      close: () => (globalFields.unfreeze ? [this.globalRun()] : []),
    };
  }

  heldFilters(read: (place: Place) => bigint): HeldFilter[] {
    const { general, filters = {} } = this.where.registers;
    if (Object.keys(filters).length === 0) return [];
    return general
      .map(({ control }) => read(this.at(control)))
      .flatMap((control) => (control & this.enableBit ? filtersOf(this.box.unit, control) : []))
      .flatMap(({ register, mask }) =>
        filters[register] ? [{ register, mask, place: this.at(filters[register]) }] : [],
      );
  }

  /** A filter outlives the run that set it, and no reset clears it, so each is written whether or not it is needed. */
  open(held: readonly FilterNeed[]): Step[] {
    const { unitControl, filters = {} } = this.where.registers;
    const idle = Object.entries(filters).filter(([name]) => !held.some(({ register }) => register === name));
    // As PCM writes bits 17:16, which the manual wants set and Linux leaves clear.
    const running = mustBeOne.encode([chaUnit, pcuUnit].includes(this.box.unit) ? 1 : 3);
    const client = this.where.uncore.globalFields.enable && {
      place: this.at(this.where.uncore.globalControl),
      mask: CLIENT_CORES,
      value: -1n,
      ifClear: true,
    };
    return [
      ...idle.map(([, site]) => ({ place: this.at(site), value: site.layout.reset })),
      ...(unitControl ? [{ place: this.at(unitControl), value: running }] : []),
      ...(client ? [client] : []),
      this.globalRun(),
    ];
  }

  override claim(slot: number): Step[] {
    return [...super.claim(slot), ...this.unitAcknowledgement(slot)];
  }

  override start(placement: Placement, interrupt: boolean): Step[] {
    return [...this.filterSettings(placement), ...super.start(placement, interrupt)];
  }

  /** The server's global freeze cannot be read, so nothing here shows it. */
  override gates(placement: Placement): Setting[] {
    const { unitControl } = this.where.registers;
    const thawed = unitControl ? [{ place: this.at(unitControl), mask: unitFreeze.mask, value: 0n }] : [];
    return [
      ...(this.where.uncore.globalFields.enable ? [this.globalRun()] : []),
      ...thawed,
      ...this.filterSettings(placement),
    ];
  }

  protected override at(site: Site): Place {
    if (site.space !== 'pci') return placeOf(this.box.home, site);
    return {
      space: 'pci',
      pciFunction: present(this.where.pciFunction),
      address: site.address,
      wide: site.layout.width === 64,
    };
  }

  /** Sets the client's global enable, or lifts the freeze in which another tool may have left the server's socket. */
  private globalRun(): Setting {
    const { globalControl, globalFields } = this.where.uncore;
    return {
      place: this.at(globalControl),
      mask: present(globalFields.enable ?? globalFields.unfreeze).mask,
      value: -1n,
      unsaved: !globalFields.enable,
    };
  }

  private filterSettings({ needs }: Placement): Setting[] {
    return needs.map(({ register, mask, value }) => ({
      place: this.at(present(this.where.registers.filters?.[register])),
      mask,
      value,
    }));
  }

  private globalBit(slot: number): number | undefined {
    const { globalBit, fixedGlobalBit = globalBit } = this.where.registers;
    return slot < FIRST_FIXED_SLOT ? globalBit : fixedGlobalBit;
  }

  private globalAcknowledgement(slots: readonly number[]): Step {
    const status = this.at(this.where.uncore.globalStatus);
    return { status, clear: status, bits: bitsAt(unique(slots.flatMap((slot) => this.globalBit(slot) ?? []))) };
  }

  private unitAcknowledgement(slot: number): Step[] {
    const { registers } = this.where;
    const bit = unitStatusBit(registers, slot < FIRST_FIXED_SLOT ? slot : 'fixed');
    if (!registers.unitStatus || bit === undefined) return [];
    const status = this.at(registers.unitStatus);
    return [{ status, clear: status, bits: bitsAt([bit]) }];
  }
}

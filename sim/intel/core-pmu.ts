import type { Catalog } from '../../events/catalog';
import { cached, present, range } from '../../base/collections';
import { bitAt, bitsAt } from '../../base/numbers';
import { filtersOf, filterValue } from '../../pmu/filter';
import {
  type CoreRegisters,
  debugBits,
  FIRST_FIXED_BIT,
  fixedControlBits,
  fixedControlField,
  interruptsInUse,
  statusBits,
} from '../../pmu/intel/core-registers';
import { LOAD_LATENCY } from '../../pmu/intel/core-unit';
import type { RegisterDef } from '../../pmu/register-def';
import type { Cpu } from '../../pmu/topology';
import type { UnitType } from '../../pmu/unit';
import type { Feed } from '../hardware/counter';
import { Device, type DeviceContext } from '../hardware/device';

const fixedControls = new WeakMap<UnitType, bigint[][]>();

/** For each fixed counter and each value of its four bits, the event select that would count the same. */
const fixedControlsOf = (unit: UnitType): bigint[][] =>
  cached(fixedControls, unit, () =>
    (unit.fixed ?? []).map(({ config }) =>
      range(16).map((bits) => {
        const keys = Object.entries(fixedControlBits).flatMap(([key, bit]) => ((bits >> bit) & 1 ? [key] : []));
        if (keys.includes('os') || keys.includes('usr')) keys.push('enable');
        return keys.reduce((control, key) => control | (unit.control.fields[key]?.mask ?? 0n), config);
      }),
    ),
  );

/** One thread's general and fixed counters, and their global registers. Its governor holds any filters that it shares. */
export class IntelCorePmu extends Device {
  constructor(
    context: DeviceContext,
    private readonly defs: CoreRegisters,
    private readonly catalog: Catalog,
  ) {
    super(
      context,
      [...defs.general, ...defs.fixed].map(() => context.box.unit),
      defs.general.length,
    );
  }

  override read(def: RegisterDef): bigint {
    return def === this.defs.inUse ? this.inUse() : super.read(def);
  }

  get cpu(): Cpu {
    return this.context.box.home;
  }

  override write(def: RegisterDef, value: bigint): void {
    this.settle();
    const statusBefore = this.get(this.defs.globalStatus);
    this.store(def, value);
    for (const hook of this.context.hooks.afterCoreWrite) hook(this, def, value, statusBefore);
  }

  /** An overflow that no wrap caused. */
  overflowAgain(index: number): void {
    this.settle();
    this.wrapped(index);
    this.concludeOverflows();
  }

  private store(def: RegisterDef, value: bigint): void {
    const { statusReset, statusSet, globalStatus, extendsSign, general } = this.defs;
    if (def === statusReset || def === statusSet) {
      const status = this.get(globalStatus);
      this.set(globalStatus, def === statusSet ? status | value : status & ~value);
      return this.reconnect();
    }
    const isLegacyCount = extendsSign && def === general[def.counter?.index ?? -1]?.count;
    super.write(def, isLegacyCount ? BigInt.asUintN(64, BigInt.asIntN(32, value)) : value);
  }

  noteUncoreOverflow(): void {
    this.set(this.defs.globalStatus, this.get(this.defs.globalStatus) | statusBits.uncore.mask);
  }

  protected override feed(index: number): Feed | undefined {
    const feed = this.flawlessFeed(index);
    return feed && this.context.hooks.onCoreFeed.reduce((sofar, hook) => hook(this, index, sofar), feed);
  }

  flawlessFeed(index: number): Feed | undefined {
    const { unit } = this.context.box;
    const { enable, int } = unit.control.fields;
    const control = this.control(index);
    if (control === 0n || !enable?.isSet(control)) return undefined;
    const isOn =
      (this.get(this.defs.globalControl) & bitAt(this.bitOf(index))) !== 0n &&
      !statusBits.frozen.isSet(this.get(this.defs.globalStatus));
    if (!isOn || (index < this.firstFixed && !this.canCount(index, control))) return undefined;
    const filter = filterValue(unit, control, (register) => {
      const def = present(this.defs.filters[register]);
      return this.context.deviceAt(this.context.box.home, def).get(def);
    });
    const feed = this.feedOf(control, unit.maxIncrement, filter);
    return int?.isSet(control) ? { ...feed, wrapsToInterrupt: () => 1n } : feed;
  }

  protected override wrapped(index: number): void {
    this.set(this.defs.globalStatus, this.get(this.defs.globalStatus) | bitAt(this.bitOf(index)));
    if (this.context.box.unit.control.fields.int?.isSet(this.control(index))) this.hasOverflowed = true;
  }

  /** Version 4 freezes by a status bit. Earlier versions clear the enables themselves. */
  protected override raiseInterrupt(): void {
    const { debugControl, globalStatus, globalControl } = this.defs;
    const debug = debugControl ? this.get(debugControl) : 0n;
    const [counters, branches] = [debugBits.freeze.isSet(debug), debugBits.freezeLbr.isSet(debug)];
    if (globalStatus.layout.fields.frozen) {
      this.set(
        globalStatus,
        this.get(globalStatus) | (counters ? statusBits.frozen.mask : 0n) | (branches ? statusBits.lbrFrozen.mask : 0n),
      );
    } else if (debugControl) {
      if (counters) this.set(globalControl, 0n);
      if (branches) this.set(debugControl, debug & ~debugBits.lbr.mask);
    }
    super.raiseInterrupt();
  }

  private bitOf(index: number): number {
    return index < this.firstFixed ? index : FIRST_FIXED_BIT + index - this.firstFixed;
  }

  private control(index: number): bigint {
    if (index < this.firstFixed) return this.get(present(this.defs.general[index]).control);
    const position = index - this.firstFixed;
    const bits = fixedControlField(position).read(this.get(present(this.defs.fixedControl)));
    return present(fixedControlsOf(this.context.box.unit)[position]?.[bits]);
  }

  private canCount(index: number, control: bigint): boolean {
    const { unit } = this.context.box;
    const { event, cmask, inv } = unit.control.fields;
    // Event 0 only names the fixed counters, where there are any.
    if (event.read(control) === 0 && this.defs.fixed.length > 0) return false;
    if (this.catalog.countersFor(unit, control)?.includes(index) === false) return false;
    if (!filtersOf(unit, control).some(({ register }) => register === LOAD_LATENCY)) return true;
    const needed = bitsAt([index, 32 + index]);
    return (
      (this.get(present(this.defs.pebsEnable)) & needed) === needed && !cmask?.isSet(control) && !inv?.isSet(control)
    );
  }

  /** A general counter is in use while it has an event code, whether or not it is enabled. */
  private inUse(): bigint {
    const { event, enable, int } = this.context.box.unit.control.fields;
    const controls = this.counters.map((_, index) => this.control(index));
    const used = [...controls.entries()].filter(([index, control]) =>
      (index < this.firstFixed ? event : enable)?.isSet(control),
    );
    const interrupts =
      controls.some((control) => int?.isSet(control)) ||
      (this.get(present(this.defs.pebsEnable)) & 0xffff_ffffn) !== 0n;
    return bitsAt(used.map(([index]) => this.bitOf(index))) | (interrupts ? interruptsInUse.mask : 0n);
  }
}

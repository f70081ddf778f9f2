import { cached, present } from '../../base/collections';
import type { Catalog } from '../../events/catalog';
import { filtersOf, filterValue } from '../../pmu/filter';
import { type CoreRegisters, interruptsInUse, sharesEnable, statusBits } from '../../pmu/intel/core-registers';
import { LOAD_LATENCY, SLOTS_COUNTER } from '../../pmu/intel/core-unit';
import { countsLoadLatency } from '../../pmu/intel/pebs-designs';
import { loadLatencyBits } from '../../pmu/intel/pebs-registers';
import type { RegisterDef } from '../../pmu/register-def';
import type { Cpu } from '../../pmu/topology';
import { withEvent } from '../../pmu/unit';
import { BoxPmu } from '../hardware/box-pmu';
import { type Counter, type Feed, interrupting } from '../hardware/counter';
import type { DeviceContext, HookedCore } from '../hardware/device';
import { freezeBranchRecords, Lbr } from '../hardware/lbr';
import { countOfShare, packShares } from './slot-shares';

/** One thread's general and fixed counters on an Intel part. Its parent holds any filters that threads share. */
export class IntelCorePmu extends BoxPmu implements HookedCore {
  /** By counter and event select. */
  private readonly neededPebsBits: Map<bigint, bigint | false>[] = [];

  constructor(
    context: DeviceContext,
    protected readonly defs: CoreRegisters,
    protected readonly catalog: Catalog,
  ) {
    super(context, context.box.unit.slotShares?.length);
  }

  get cpu(): Cpu {
    return this.context.box.home;
  }

  override read(def: RegisterDef): bigint {
    if (def !== this.defs.metrics) return def === this.defs.inUse ? this.inUse() : super.read(def);
    this.settle();
    return packShares(this.shareCounters.map((counter) => counter.read()));
  }

  override write(def: RegisterDef, value: bigint): void {
    if (def === this.defs.metrics) return this.writeShares(value);
    // This register can start the branch records before any of their own has been accessed.
    if (def === this.defs.debugControl) Lbr.of(this.context);
    const { afterCoreWrite } = this.context.hooks;
    if (afterCoreWrite.length === 0) return super.write(def, value);
    this.settle();
    const statusBefore = this.get(this.defs.globalStatus);
    super.write(def, value);
    for (const hook of afterCoreWrite) hook(this, def, value, statusBefore);
  }

  overflowAgain(index: number): void {
    this.settle();
    this.wrapped(index);
    this.concludeOverflows();
  }

  noteUncoreOverflow(): void {
    this.setBits(this.defs.globalStatus, statusBits.uncore.mask);
  }

  protected override feed(index: number): Feed | undefined {
    if (index >= this.roles.counters.length) return this.shareFeed(index - this.roles.counters.length);
    const feed = this.feedWithoutErrata(index);
    return feed && this.context.hooks.onCoreFeed.reduce((sofar, hook) => hook(this, index, sofar), feed);
  }

  feedWithoutErrata(index: number): Feed | undefined {
    const { unit } = this.context.box;
    const select = this.eventSelect(index);
    if (!this.isRunning(index, select) || !(this.rolesAt(index).isFixed || this.canCount(index, select)))
      return undefined;
    const filter = filterValue(unit, select, (name) => {
      const def = present(this.roles.filters[name]);
      return this.context.deviceAt(this.cpu, def).get(def);
    });
    return this.selectedFeed(index, select, filter);
  }

  protected selectedFeed(_index: number, select: bigint, filter: bigint): Feed {
    const feed = this.feedOf(select, this.context.box.unit.maxIncrement, filter);
    return this.interrupts(select) ? interrupting(feed) : feed;
  }

  protected override raiseInterrupt(): void {
    freezeBranchRecords(this, this.context);
    super.raiseInterrupt();
  }

  private get shareCounters(): readonly Counter[] {
    return this.counters.slice(this.roles.counters.length);
  }

  /** The shares are counted while the slots counter runs, in its rings, if their own global enable is set too. */
  private shareFeed(use: number): Feed | undefined {
    const { unit } = this.context.box;
    const index = this.roles.general.length + SLOTS_COUNTER;
    const select = this.eventSelect(index);
    if (!this.isRunning(index, select) || !sharesEnable.isSet(this.get(this.defs.globalControl))) return undefined;
    return this.feedOf(withEvent(unit, select, present(unit.slotShares?.[use])));
  }

  private writeShares(metrics: bigint): void {
    const slots = this.read(present(this.defs.fixed[SLOTS_COUNTER]));
    this.shareCounters.forEach((counter, use) => counter.write(countOfShare(metrics, use, slots)));
  }

  private canCount(index: number, select: bigint): boolean {
    const needed = cached((this.neededPebsBits[index] ??= new Map()), select, () => this.pebsBitsFor(index, select));
    return needed === 0n || (needed !== false && (this.get(present(this.defs.pebsEnable)) & needed) === needed);
  }

  /** The bits of PEBS_ENABLE without which a general counter does not count an event, or false if it never does. */
  private pebsBitsFor(index: number, select: bigint): bigint | false {
    const { unit } = this.context.box;
    const { event, cmask, inv } = unit.control.fields;
    // Event 0 only names the fixed counters, where there are any.
    if (event.read(select) === 0 && this.defs.fixed.length > 0) return false;
    const isListed = this.catalog.countersFor(unit, select)?.includes(index) ?? true;
    if (!isListed && !countsLoadLatency(unit.pebs, select, index)) return false;
    if (!filtersOf(unit, select).some(({ register }) => register === LOAD_LATENCY)) return 0n;
    return !cmask?.isSet(select) && !inv?.isSet(select) && loadLatencyBits(this.defs, index);
  }

  /** A general counter is in use while it has an event code, whether or not it is enabled. */
  private inUse(): bigint {
    const { event, enable } = this.context.box.unit.control.fields;
    const usesPebs = (this.get(present(this.defs.pebsEnable)) & 0xffff_ffffn) !== 0n;
    return this.roles.counters.reduce(
      (bits, { isFixed, overflowBits: [own] }, index) => {
        const select = this.eventSelect(index);
        const used = (isFixed ? enable : event)?.isSet(select) ? present(own).mask : 0n;
        return bits | used | (this.interrupts(select) ? interruptsInUse.mask : 0n);
      },
      usesPebs ? interruptsInUse.mask : 0n,
    );
  }
}

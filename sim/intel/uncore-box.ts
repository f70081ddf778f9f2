import type { Catalog } from '../../events/catalog';
import { present } from '../../base/collections';
import { bitAt } from '../../base/numbers';
import { filterValue } from '../../pmu/filter';
import { unitControlLayout } from '../../pmu/intel/server-uncore';
import { type BoxRegisters, FIXED_EVENT, unitStatusBit } from '../../pmu/intel/uncore';
import type { CounterDefs, RegisterDef } from '../../pmu/register-def';
import type { Feed } from '../hardware/counter';
import { Device, type DeviceContext } from '../hardware/device';
import { UncoreGlobal } from './uncore-global';

const { resetControls, resetCounters, freeze } = unitControlLayout.fields;

/** One box of either Intel uncore. The socket's global control governs it. */
export class UncoreBoxPmu extends Device {
  private readonly all: readonly CounterDefs[];
  /** The global status bits of the overflows that are yet to be sent up. */
  private readonly toReport = new Set<number | undefined>();

  constructor(
    context: DeviceContext,
    private readonly defs: BoxRegisters,
    private readonly catalog: Catalog,
  ) {
    const all = [...defs.general, ...(defs.fixed ? [defs.fixed] : [])];
    super(
      context,
      all.map(() => context.box.unit),
      defs.general.length,
    );
    this.all = all;
  }

  override write(def: RegisterDef, value: bigint): void {
    super.write(def, value);
    const { counter, layout } = def;
    if (counter?.role === 'control' && layout.fields.reset?.isSet(value))
      this.counter(counter.fixed ? this.firstFixed : counter.index).write(0n);
    if (def !== this.defs.unitControl) return;
    // Neither reset touches the filters, the status, or the fixed counter, which has a reset of its own.
    this.defs.general.forEach(({ control }, index) => {
      if (resetControls.isSet(value)) this.set(control, 0n);
      if (resetCounters.isSet(value)) this.counter(index).write(0n);
    });
    this.reconnect();
  }

  protected override feed(index: number): Feed | undefined {
    const { unit } = this.context.box;
    const { enable, int, event } = unit.control.fields;
    const { unitControl, filters = {}, general } = this.defs;
    const control = this.get(present(this.all[index]).control);
    if (!enable?.isSet(control) || !this.global.isRunning || (unitControl && freeze.isSet(this.get(unitControl))))
      return undefined;
    const isFixed = index >= this.firstFixed;
    if (
      !isFixed &&
      (event.readWide(control) === FIXED_EVENT || this.catalog.countersFor(unit, control)?.includes(index) === false)
    )
      return undefined;
    // The one filter that is no register of its own is counter 0's control.
    const filter = filterValue(unit, control, (register) => this.get(filters[register] ?? present(general[0]).control));
    const feed = this.feedOf(isFixed ? FIXED_EVENT | enable.mask : control, unit.maxIncrement, filter);
    return int?.isSet(control) ? { ...feed, wrapsToInterrupt: () => 1n } : feed;
  }

  protected override wrapped(index: number): void {
    const { unitStatus, globalBit, fixedGlobalBit = globalBit } = this.defs;
    const isFixed = index >= this.firstFixed;
    const bit = unitStatusBit(this.defs, isFixed ? 'fixed' : index);
    const mask = unitStatus && bit !== undefined ? bitAt(bit) : 0n;
    const isNew = !unitStatus || (this.get(unitStatus) & mask) === 0n;
    if (unitStatus) this.set(unitStatus, this.get(unitStatus) | mask);
    if (!this.context.box.unit.control.fields.int?.isSet(this.get(present(this.all[index]).control))) return;
    // An overflow whose status bit is still set from the last one sends no message.
    if (isNew) this.toReport.add(isFixed ? fixedGlobalBit : globalBit);
    this.hasOverflowed = true;
  }

  protected override raiseInterrupt(): void {
    const bits = [...this.toReport];
    this.toReport.clear();
    for (const bit of bits) this.global.overflow(bit);
  }

  private get global(): UncoreGlobal {
    if (!(this.governor instanceof UncoreGlobal)) throw new Error('pmulab: an uncore box has no global control');
    return this.governor;
  }
}

import type { Catalog } from '../../events/catalog';
import { filterValue } from '../../pmu/filter';
import { FIXED_EVENT } from '../../pmu/intel/uncore';
import type { CounterRoles } from '../../pmu/roles';
import { BoxPmu } from '../hardware/box-pmu';
import { type Feed, interrupting } from '../hardware/counter';
import type { DeviceContext } from '../hardware/device';
import { UncoreGlobal } from './uncore-global';

/** One box of either Intel uncore. Its parent is the socket's global control, to which it reports overflows. */
export class UncoreBoxPmu extends BoxPmu {
  /** The counters whose overflows are yet to be reported. */
  private readonly toReport: CounterRoles[] = [];

  constructor(
    context: DeviceContext,
    private readonly catalog: Catalog,
  ) {
    super(context);
  }

  protected override feed(index: number): Feed | undefined {
    const { unit } = this.context.box;
    const { enable, event } = unit.control.fields;
    const select = this.eventSelect(index);
    if (!this.isRunning(index, select)) return undefined;
    const { isFixed } = this.rolesAt(index);
    if (
      !isFixed &&
      (event.readWide(select) === FIXED_EVENT || this.catalog.countersFor(unit, select)?.includes(index) === false)
    )
      return undefined;
    // The one filter that has no register of its own is counter 0's control.
    const filter = filterValue(unit, select, (name) =>
      this.get(this.roles.filters[name] ?? this.rolesAt(0).control.def),
    );
    const feed = this.feedOf(isFixed ? FIXED_EVENT | (enable?.mask ?? 0n) : select, unit.maxIncrement, filter);
    return this.interrupts(select) ? interrupting(feed) : feed;
  }

  protected override wrapped(index: number): void {
    const counter = this.rolesAt(index);
    // An overflow is not reported while the box's status still shows the one before.
    const isPending = counter.overflowBits.some((bits) => !bits.def.governs && this.held(bits) !== 0n);
    if (!isPending && this.interrupts(this.eventSelect(index))) this.toReport.push(counter);
    super.wrapped(index);
  }

  protected override raiseInterrupt(): void {
    const { parent } = this;
    if (!(parent instanceof UncoreGlobal)) throw new Error('pmulab: an uncore box has no global control');
    for (const counter of this.toReport.splice(0)) if (parent.overflow(counter)) this.freezeOnPmi(counter);
    parent.refresh();
  }
}

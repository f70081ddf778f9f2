import { present } from '../../base/collections';
import type { CounterSites, Site } from '../../pmu/register-def';
import type { Feed } from '../hardware/counter';
import { Device, type DeviceContext } from '../hardware/device';

/** An L3, fabric or UMC box: counters with nothing above their own enable bit. */
export class UncorePmu extends Device {
  constructor(
    context: DeviceContext,
    private readonly sites: readonly CounterSites[],
  ) {
    super(
      context,
      sites.map(() => context.box.unit),
    );
  }

  /** A saturating counter's overflow bit stands in its count register, above the count. */
  override read(site: Site): bigint {
    const value = super.read(site);
    return site.counter?.role === 'count' ? value | this.get(site) : value;
  }

  override write(site: Site, value: bigint): void {
    super.write(site, value);
    if (site.counter?.role === 'count') this.set(site, value & (site.layout.fields.overflow?.mask ?? 0n));
  }

  protected override feed(index: number): Feed | undefined {
    const control = this.get(present(this.sites[index]).control);
    return this.context.box.unit.control.fields.enable?.isSet(control) ? this.feedOf(control) : undefined;
  }

  protected override wrapped(index: number): void {
    const { count } = present(this.sites[index]);
    this.set(count, count.layout.fields.overflow?.mask ?? 0n);
  }
}

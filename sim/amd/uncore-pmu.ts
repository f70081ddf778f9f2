import { present } from '../../base/collections';
import type { CounterDefs, RegisterDef } from '../../pmu/register-def';
import type { Feed } from '../hardware/counter';
import { Device, type DeviceContext } from '../hardware/device';

/** An L3, fabric or UMC box: counters with nothing above their own enable bit. */
export class UncorePmu extends Device {
  constructor(
    context: DeviceContext,
    private readonly defs: readonly CounterDefs[],
  ) {
    super(
      context,
      defs.map(() => context.box.unit),
    );
  }

  /** A saturating counter's overflow bit stands in its count register, above the count. */
  override read(register: RegisterDef): bigint {
    const value = super.read(register);
    return register.counter?.role === 'count' ? value | this.get(register) : value;
  }

  override write(register: RegisterDef, value: bigint): void {
    super.write(register, value);
    if (register.counter?.role === 'count') this.set(register, value & (register.layout.fields.overflow?.mask ?? 0n));
  }

  protected override feed(index: number): Feed | undefined {
    const control = this.get(present(this.defs[index]).control);
    return this.context.box.unit.control.fields.enable?.isSet(control) ? this.feedOf(control) : undefined;
  }

  protected override wrapped(index: number): void {
    const { count } = present(this.defs[index]);
    this.set(count, count.layout.fields.overflow?.mask ?? 0n);
  }
}

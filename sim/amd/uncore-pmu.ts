import type { Effect } from '../../pmu/effects';
import type { RegisterDef } from '../../pmu/register-def';
import { BoxPmu } from '../hardware/box-pmu';
import type { Feed } from '../hardware/counter';

const overflowBit = ({ layout }: RegisterDef): bigint => layout.fields.overflow?.mask ?? 0n;

/** An L3, fabric or UMC box. A saturating counter keeps its overflow bit in its count register, above the count. */
export class AmdUncorePmu extends BoxPmu {
  override read(register: RegisterDef): bigint {
    return super.read(register) | this.get(register);
  }

  protected override store(effect: Effect): void {
    super.store(effect);
    if (effect.def.counter?.role === 'count') this.set(effect.def, effect.value & overflowBit(effect.def));
  }

  protected override feed(index: number): Feed | undefined {
    const select = this.eventSelect(index);
    return this.isRunning(index, select) ? this.feedOf(select) : undefined;
  }

  protected override wrapped(index: number): void {
    const { count } = this.rolesAt(index);
    this.set(count, overflowBit(count));
  }
}

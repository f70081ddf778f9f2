import type { RegisterDef } from '../../pmu/register-def';
import { BoxPmu } from '../hardware/box-pmu';
import type { Counter, Feed } from '../hardware/counter';

const overflowBit = ({ layout }: RegisterDef): bigint => layout.fields.overflow?.mask ?? 0n;

/** An L3, fabric or UMC box. A saturating counter keeps its overflow bit in its count register, above the count. */
export class AmdUncorePmu extends BoxPmu {
  override read(register: RegisterDef): bigint {
    return super.read(register) | this.get(register);
  }

  protected override storeCount(counter: Counter, value: bigint, register: RegisterDef): void {
    counter.write(value);
    this.set(register, value & overflowBit(register));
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

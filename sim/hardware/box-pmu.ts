import { present, range } from '../../base/collections';
import type { RegisterDef } from '../../pmu/register-def';
import type { BoxRoles, CounterRoles, RegisterBits } from '../../pmu/roles';
import { isEnabledBy } from '../../pmu/unit';
import type { Counter } from './counter';
import { Device, type DeviceContext } from './device';

const HIDDEN_COUNTER = { width: 64, overflow: 'wrap' } as const;

/** One box of programmable counters. Its gates, overflow bits and freezes are those that `pmu/` declares. */
export class BoxPmu extends Device {
  protected readonly roles: BoxRoles;

  /** @param hidden how many more counters the device has, which no register shows */
  constructor(context: DeviceContext, hidden = 0) {
    const roles = context.roles.box(context.box);
    super(context, [...roles.counters.map(() => context.box.unit), ...range(hidden).map(() => HIDDEN_COUNTER)]);
    this.roles = roles;
  }

  override counterAt({ counter }: RegisterDef): Counter | undefined {
    if (counter?.role !== 'count') return undefined;
    return this.counters[counter.index + (counter.fixed ? this.roles.general.length : 0)];
  }

  protected rolesAt(index: number): CounterRoles {
    return present(this.roles.counters[index]);
  }

  /** The counter's control, in the form of a general counter's. */
  protected eventSelect(index: number): bigint {
    const { control, isFixed } = this.rolesAt(index);
    return isFixed ? control.toEventSelect(this.get(control.def)) : this.get(control.def);
  }

  /** Whether the counter is enabled, and every gate above it is open. */
  protected isRunning(index: number, select: bigint): boolean {
    if (select === 0n || !isEnabledBy(this.context.box.unit, select)) return false;
    for (const gate of this.rolesAt(index).gates) if (this.held(gate) !== gate.open) return false;
    return true;
  }

  protected interrupts(select: bigint): boolean {
    return this.context.box.unit.control.fields.int?.isSet(select) ?? false;
  }

  protected held({ def, mask }: RegisterBits): bigint {
    return this.holderOf(def).get(def) & mask;
  }

  protected freezeOnPmi({ gates, freezeOnPmi }: CounterRoles): void {
    if (freezeOnPmi && this.held(freezeOnPmi) === 0n) return;
    for (const gate of gates) if (gate.field.role?.shutByPmi) this.holderOf(gate.def).shut(gate);
  }

  protected override wrapped(index: number, _wraps?: bigint): void {
    for (const { def, mask } of this.rolesAt(index).overflowBits) if (!def.governs) this.setBits(def, mask);
    if (this.interrupts(this.eventSelect(index))) this.hasOverflowed = true;
  }

  protected override raiseInterrupt(): void {
    for (const counter of this.roles.counters) this.freezeOnPmi(counter);
    super.raiseInterrupt();
  }

  private holderOf(register: RegisterDef): Device {
    return register.governs ? present(this.parent) : this;
  }
}

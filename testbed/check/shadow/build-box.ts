import type { BoxId } from '../../../pmu/register-def';
import type { CounterRoles, RegisterBits } from '../../../pmu/roles';
import type { Cpu } from '../../../pmu/topology';
import { Counter, type ShadowBits, type ShadowBox, STRANGER } from './counter';
import type { Shadow } from './shadow';

/** A box with its counters, each tied to the registers that it depends on. */
export function buildBox(shadow: Shadow, id: BoxId, cpu: Cpu): ShadowBox {
  const { unit, rank } = id;
  const { registers, counters, filters } = shadow.roles.box(id);
  const real = shadow.map.boxAt(id, cpu);
  const box: ShadowBox = {
    unit,
    name: unit.scope === 'thread' ? `CPU ${cpu.id}` : (real?.name ?? `${unit.name}_${rank}`),
    cpu,
    isAbsent: !real && unit.scope !== 'thread' && shadow.isModelled(cpu),
    counters: [],
    filters: Object.fromEntries(Object.entries(filters).map(([name, def]) => [name, shadow.copyOf(def, cpu)])),
  };
  for (const counter of counters) box.counters.push(programmable(shadow, box, counter));
  for (const def of registers) {
    const register = shadow.copyOf(def, cpu);
    register.box = box;
    if (def.counter || !def.layout.fields.count) continue;
    const parts = { kind: 'free-running', index: 0, count: register, gates: [], flags: [] } as const;
    box.counters.push(new Counter(box, parts, shadow.time));
  }
  for (const counter of box.counters) connect(shadow, counter);
  return box;
}

function programmable(shadow: Shadow, box: ShadowBox, roles: CounterRoles): Counter {
  const { index, isFixed, count, control, gates, overflowBits, freezeOnPmi } = roles;
  const inShadow = <T extends RegisterBits>(bits: T): T & ShadowBits => ({
    ...bits,
    register: shadow.copyOf(bits.def, box.cpu),
  });
  const parts = {
    kind: isFixed ? 'fixed' : 'general',
    index,
    control: inShadow(control),
    count: shadow.copyOf(count, box.cpu),
    gates: gates.map(inShadow),
    flags: overflowBits.map(inShadow),
    freezeOnPmi: freezeOnPmi && inShadow(freezeOnPmi),
  } as const;
  return new Counter(box, parts, shadow.time);
}

function connect(shadow: Shadow, counter: Counter): void {
  const { control, gates, flags, box, kind } = counter;
  counter.count.counter = counter;
  const registers = [...(control ? [control] : []), ...gates, ...flags].map(({ register }) => register);
  for (const register of new Set([...registers, ...(kind === 'general' ? Object.values(box.filters) : [])]))
    register.governed.push(counter);
  const held = control?.register.bits(control.mask);
  if (control && held !== undefined) counter.event = shadow.selections.of(box.unit, control.toEventSelect(held));
  if (counter.event?.isEnabled && !shadow.setting.isExcerpt) counter.owner = STRANGER;
  counter.refresh();
}

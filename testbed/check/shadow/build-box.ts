import { cached, groupBy, present } from '../../../base/collections';
import type { RegisterDef } from '../../../pmu/register-def';
import type { Cpu } from '../../../pmu/topology';
import type { MachineSpec } from '../../../machines/machine-spec';
import type { Bits, BoxPlace } from './anatomy';
import { Counter, type RegisterBits, type ShadowBox, STRANGER } from './counter';
import type { Register } from './register';
import type { Shadow } from './shadow';

export const boxKey = ({ unit, rank }: BoxPlace): string => `${unit.name}/${rank}`;

const defsByBox = new WeakMap<MachineSpec, Map<string | undefined, RegisterDef[]>>();

/** A box with its counters, each tied to the registers that it depends on. */
export function buildBox(shadow: Shadow, place: BoxPlace, cpu: Cpu): ShadowBox {
  const { spec } = shadow.setting;
  const { unit, rank } = place;
  const defs = present(
    cached(defsByBox, spec, () => groupBy(spec.registers, ({ box }) => box && boxKey(box))).get(boxKey(place)),
  );
  const real = shadow.map.boxAt(place, cpu);
  const unitControl = shadow.anatomy.unitControl(place);
  const box: ShadowBox = {
    unit,
    name: unit.scope === 'thread' ? `CPU ${cpu.id}` : (real?.name ?? `${unit.name}_${rank}`),
    cpu,
    isAbsent: !real && unit.scope !== 'thread' && shadow.isModelled(cpu),
    counters: [],
    filters: Object.fromEntries(
      Object.entries(shadow.anatomy.filters(place)).map(([name, def]) => [name, shadow.copyOf(def, cpu)]),
    ),
    unitControl: unitControl && shadow.copyOf(unitControl, cpu),
  };
  const byCounter = groupBy(defs, ({ counter }) => counter && `${counter.fixed ?? false}/${counter.index}`);
  for (const [key, own] of byCounter) if (key !== undefined) box.counters.push(programmable(shadow, box, place, own));
  for (const def of byCounter.get(undefined) ?? []) {
    const register = shadow.copyOf(def, cpu);
    register.box = box;
    if (!def.layout.fields.count) continue;
    const parts = { kind: 'free-running', index: 0, count: register, gates: [], flags: [] } as const;
    box.counters.push(new Counter(box, parts, shadow.time));
  }
  for (const counter of box.counters) connect(shadow, counter);
  return box;
}

/** @param sites its controls and counts, each first under its main address */
function programmable(shadow: Shadow, box: ShadowBox, place: BoxPlace, defs: readonly RegisterDef[]): Counter {
  const { cpu, unit } = box;
  const { index, fixed: isFixed = false } = present(defs[0]?.counter);
  const [control, count] = (['control', 'count'] as const).map((role) => {
    const [main, ...aliases] = defs.filter(({ counter }) => counter?.role === role);
    const register = main && shadow.copyOf(main, cpu);
    if (register) for (const alias of aliases) shadow.alias(alias, register);
    if (register) register.box = box;
    return register;
  });
  const { gates, flags, sharedControl } = shadow.anatomy.counter(place, index, isFixed);
  const placed = <T extends Bits>(bits: T): T & RegisterBits => ({ ...bits, register: shadow.copyOf(bits.def, cpu) });
  const ownControl = (register: Register): Counter['control'] => {
    const { storedMask } = register.def.layout;
    const config = isFixed ? present(unit.fixed?.[index]).config : 0n;
    return { register, mask: storedMask, asEventSelect: (held) => config | (held & storedMask) };
  };
  const parts = {
    kind: isFixed ? 'fixed' : 'general',
    index,
    count: present(count),
    control: sharedControl ? placed(sharedControl) : ownControl(present(control)),
    gates: gates.map(placed),
    flags: flags.map(placed),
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
  if (control && held !== undefined) counter.event = shadow.selections.of(box.unit, control.asEventSelect(held));
  if (counter.event?.isEnabled && !shadow.setting.isExcerpt) counter.owner = STRANGER;
  counter.refresh();
}

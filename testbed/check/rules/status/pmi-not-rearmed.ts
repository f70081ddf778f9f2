import { bitAt } from '../../../../base/numbers';
import type { Cpu } from '../../../../pmu/topology';
import { apicCounterEntry } from '../../../../pmu/x86';
import type { Rule } from '../../rule';
import type { RegisterAccess, ShadowCounter } from '../../shadow/state';

const { masked } = apicCounterEntry.layout.fields;

export const pmiNotRearmed: Rule = {
  name: 'pmi-not-rearmed',
  severity: 'error',
  summary:
    "A counter is set to interrupt while the APIC's performance counter entry is masked. Intel processors mask that entry at each interrupt.",
  effect: 'The overflow raises no interrupt.',
  fix: "Clear bit 16 of the APIC's counter entry (MSR 0x834) each time that the interrupt handler runs.",
  watch({ shadow, report }) {
    const routing = shadow.roles.find('route-pmi');
    const armed = new Map<ShadowCounter, RegisterAccess>();
    const interrupted = new Set<number>();
    /** An uncore counter interrupts the cores that the global control selects. */
    function targetsOf({ box }: ShadowCounter): Cpu[] {
      if (box.unit.scope === 'thread' || !routing) return [box.cpu];
      const cores = routing.field.readWide(shadow.register(routing.def, box.cpu).value);
      return [...interrupted]
        .flatMap((id) => shadow.cpu(id) ?? [])
        .filter(({ socket, core }) => socket === box.cpu.socket && cores & bitAt(core));
    }
    function settle(): void {
      if (armed.size === 0) return;
      for (const [counter, access] of armed) {
        if (!counter.enabled?.event.interrupts || !counter.isRunning) continue;
        const cpu = targetsOf(counter).find((each) => {
          const entry = shadow.register(apicCounterEntry, each);
          return masked.isSet(entry.value) && !entry.isRefused;
        });
        if (!cpu) continue;
        const why = interrupted.has(cpu.id) ? 'has been masked since its last interrupt' : 'is masked';
        report(access, `${counter.name} is armed, and ${apicCounterEntry.name} of CPU ${cpu.id} ${why}`);
      }
      armed.clear();
    }
    return {
      loading(counter, _, access) {
        if (counter.enabled?.event.interrupts) armed.set(counter, access);
      },
      started({ counter, event, start }) {
        if (event.interrupts) armed.set(counter, start);
      },
      interrupt(cpu) {
        interrupted.add(cpu);
        // These counters were armed before this interrupt, whose handler has not had the chance to unmask the entry.
        for (const counter of armed.keys()) if (targetsOf(counter).some(({ id }) => id === cpu)) armed.delete(counter);
      },
      waiting: settle,
      exit: settle,
    };
  },
};

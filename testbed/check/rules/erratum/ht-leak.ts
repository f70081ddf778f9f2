import { groupBy, present } from '../../../../base/collections';
import { affects, siblingLeak } from '../../../../pmu/intel/errata';
import { domainOf } from '../../../../pmu/topology';
import type { Rule } from '../../rule';

export const htLeak: Rule = {
  name: `erratum-exposed:${siblingLeak.name}`,
  severity: 'error',
  summary: `On Sandy Bridge to Haswell, one thread counts an event from 0xD0 to 0xD3 while its sibling uses the counter of the same number (${siblingLeak.ids.join(', ')}).`,
  effect: "Those events leak into the sibling's counter, whatever it counts.",
  fix: "Leave the sibling thread's counter of that number unused.",
  watch({ shadow, report }) {
    const { part, cpus } = shadow.run.spec;
    if (!affects(siblingLeak, part)) return {};
    const threads = groupBy(cpus, (cpu) => domainOf(cpu, 'core'));
    return {
      measuring({ counter, event, start }) {
        const { box, kind, index } = counter;
        const sibling = threads.get(domainOf(box.cpu, 'core'))?.find(({ id }) => id !== box.cpu.id);
        if (!sibling || kind !== 'general') return;
        const other = present(shadow.box({ unit: box.unit, rank: 0 }, sibling).counters[index]);
        // If the software started both counters, report only the later one.
        if (
          !other.event?.isEnabled ||
          (other.enabled?.start.serial ?? 0) > start.serial ||
          shadow.lostCpus.has(sibling.id)
        )
          return;
        const [from, to] = siblingLeak.codes.includes(event.code) ? [counter, other] : [other, counter];
        if (from.event && siblingLeak.codes.includes(from.event.code))
          report(start, `${from.event.name()} on ${from.name} leaks into ${to.name} (${siblingLeak.ids.join(', ')})`);
      },
    };
  },
};

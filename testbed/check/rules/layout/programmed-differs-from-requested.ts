import { type EventSpec, programmingsOf } from '../../../../events/event-spec';
import { present } from '../../../../base/collections';
import { bitAt, hex, lowBits } from '../../../../base/numbers';
import { fieldsOf, type Layout } from '../../../../pmu/layout';
import type { Hooks, Rule, RuleContext } from '../../rule';
import type { EnabledPeriod, ShadowCounter } from '../../shadow/state';
import type { DecodedControl } from '../../shadow/decoded-control';
import { PendingFindings } from '../../pending-findings';
import { watchUnexpectedChanges } from '../owner/unexpected-changes';

/** How a counter's programming differs from a request for the same event code, field by field. */
function differences(counter: ShadowCounter, event: DecodedControl, request: EventSpec): string[] {
  const differing = (layout: Layout, mask: bigint, held: bigint, wanted: bigint): string[] =>
    fieldsOf(layout)
      .filter(([, field]) => field.isSet((held ^ wanted) & mask))
      .map(([, field]) => `${field.name} is ${hex(field.readWide(held & mask))}, not ${hex(field.readWide(wanted))}`);
  const ways = programmingsOf(request);
  const { control, needs } = present(
    ways.find(
      (way) =>
        event.unit.control.fields.event.read(way.control) === event.code &&
        way.needs.every((need) => event.filters.some(({ register }) => register === need.register)),
    ) ?? ways[0],
  );
  const { int, enable } = event.unit.control.fields;
  const chosen = ~((int?.mask ?? 0n) | (enable?.mask ?? 0n));
  return [
    ...(event.requests.includes(request) ? [] : differing(event.unit.control, chosen, event.control, control)),
    ...needs.flatMap(({ register, mask, value }) => {
      const filter = counter.box.filters[register];
      const held = filter?.bits(mask);
      return filter && held !== undefined ? differing(filter.def.layout, mask, held, value) : [];
    }),
  ];
}

function watchRequests({ shadow, report }: RuleContext): Hooks {
  const { requested, period } = shadow.run;
  const served = new Set<EventSpec>();
  const nearest = new PendingFindings<EventSpec>(report);
  const checkedPeriods = new WeakSet<EnabledPeriod>();
  function checkPeriod(enabled: EnabledPeriod): void {
    const { load, box, name } = enabled.counter;
    if (period === undefined || !enabled.event.interrupts || !load || checkedPeriods.has(enabled)) return;
    checkedPeriods.add(enabled);
    const loaded = bitAt(box.unit.width) - load.value;
    // Software splits a period that is too long for one preload into several of at least 2^31 - 1.
    if (loaded !== period && (loaded > period || loaded < lowBits(31)) && load.ranWaits === 0)
      report(load.access, `${name} is preloaded for a period of ${hex(loaded)}, and ${hex(period)} was asked for`);
  }
  return {
    measuring(enabled) {
      const { counter, event, start } = enabled;
      checkPeriod(enabled);
      const candidates = requested.filter(
        (each) =>
          event.requests.includes(each) ||
          (each.unit === event.unit && each.unit.control.fields.event.read(each.control) === event.code),
      );
      const found = candidates.map((request) => [request, differences(counter, event, request)] as const);
      const met = found.filter(([, how]) => how.length === 0);
      for (const [request] of met) served.add(request);
      for (const [request, how] of met.length === 0 ? found : [])
        nearest.hold(request, start, () => `${counter.name} does not count '${request.text}': ${how.join('; ')}`);
    },
    end: () => nearest.close((request) => !served.has(request)),
  };
}

export const programmedDiffersFromRequested: Rule = {
  name: 'programmed-differs-from-requested',
  severity: 'error',
  summary:
    'The registers do not hold what was wanted. Either a register reads back differently from what was written, or no counter matches an event or the period given with -e and --period.',
  effect: 'The counter counts what its registers select, and the result is taken for the event that was requested.',
  fix: 'Keep register values in 64 bits, check each number against its field, and read a register back after writing it.',
  leniency:
    'A write that does not take effect is a warning. It is a note if the software repeats the write, or never reads the counter.',
  watch(context) {
    const { requested, period } = context.shadow.run;
    const readBacks = watchUnexpectedChanges(context, 'read-back');
    if (requested.length === 0 && period === undefined) return readBacks;
    const requests = watchRequests(context);
    return {
      ...readBacks,
      ...requests,
      end(isCut) {
        readBacks.end?.(isCut);
        requests.end?.(isCut);
      },
    };
  },
};

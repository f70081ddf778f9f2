import { type EventSpec, onEachCoreType, pmuName, programmingsOf, slotShareOf } from '../../../../events/event-spec';
import { cached, groupBy, present, someOf } from '../../../../base/collections';
import { hex, lowBits } from '../../../../base/numbers';
import { fieldsOf, type Layout } from '../../../../pmu/layout';
import { isProgrammable, type UnitType } from '../../../../pmu/unit';
import { combined } from '../../dispatch';
import { type FindingOverrides, type Hooks, NOTE, noteIf, type Rule, type RuleContext, WARNING } from '../../rule';
import { isMerge } from '../../shadow/pairs';
import type { Shadow } from '../../shadow/shadow';
import { loadedPeriod } from '../../shadow/whole-count';
import type { EnabledPeriod, ShadowCounter } from '../../shadow/state';
import type { DecodedControl } from '../../shadow/decoded-control';
import { watchUnexpectedChanges } from '../owner/unexpected-changes';

const isInBox = ({ box }: ShadowCounter, request: EventSpec): boolean => (request.box ?? box.index) === box.index;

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
    ...(isInBox(counter, request) ? [] : [`it is not in ${pmuName(request)}`]),
    ...(event.requests.includes(request) ? [] : differing(event.unit.control, chosen, event.control, control)),
    ...needs.flatMap(({ register, mask, value }) => {
      const filter = counter.box.filters[register];
      const held = filter?.bits(mask);
      return filter && held !== undefined ? differing(filter.def.layout, mask, held, value) : [];
    }),
  ];
}

/** The severity of a request that nothing in the traffic serves. It is lower where the software may have a reason. */
function severityOfUnserved({ run, registers }: Shadow, isCut: boolean, hasSubstitute: boolean): FindingOverrides {
  if (run.mayOmitEvents || isCut || registers.some(({ isRefused }) => isRefused)) return NOTE;
  return run.isExcerpt ? (hasSubstitute ? WARNING : NOTE) : {};
}

function watchPeriod({ shadow, report }: RuleContext, period: bigint): Hooks {
  let isPreloaded = false;
  return {
    measuring({ counter, event }) {
      const { load, name, ranWaits } = counter;
      if (!event.interrupts || !load) return;
      isPreloaded = true;
      const loaded = load.ranWaits === ranWaits ? loadedPeriod(counter) : undefined;
      if (loaded === undefined) return;
      // A reload may make up for skid, and a period too long for one preload is split into some of at least 2^31 - 1.
      if (loaded > period || (loaded < period && loaded < lowBits(31) && ranWaits === 0))
        report(load.access, `${name} is preloaded for a period of ${hex(loaded)}, and ${hex(period)} was asked for`);
    },
    end(isCut) {
      if (isPreloaded) return;
      const message = `a period of ${hex(period)} was asked for, and no counter is both preloaded and set to interrupt`;
      report({ line: shadow.lastLine }, message, severityOfUnserved(shadow, isCut, false));
    },
  };
}

function watchEvents({ shadow, report }: RuleContext): Hooks {
  const { requested } = shadow.run;
  const served = new Set<EventSpec>();
  /** For each request, the first counter that has its event code but differs otherwise. */
  const nearest = new Map<EventSpec, { enabled: EnabledPeriod; how: string[] }>();
  /** For each unit, the first counter that counts an event that was not requested. */
  const substitutes = new Map<UnitType, EnabledPeriod>();
  // Free-running counters need no programming.
  const unseen = new Set(requested.filter((event) => isProgrammable(event.unit) && slotShareOf(event) === undefined));
  const lastStarted = new Map<EventSpec, EnabledPeriod>();
  return {
    started(enabled) {
      for (const request of enabled.event.requests) {
        if (!isInBox(enabled.counter, request)) continue;
        unseen.delete(request);
        lastStarted.set(request, enabled);
      }
    },
    measuring(enabled) {
      const { counter, event } = enabled;
      // The fixed counters share one event code, and differ in their unit masks.
      const { event: code, umask } = event.unit.control.fields;
      const telling = code.mask | (counter.kind === 'general' ? 0n : (umask?.mask ?? 0n));
      const candidates = requested.filter(
        (each) =>
          event.requests.includes(each) ||
          (each.unit === event.unit && ((each.control ^ event.control) & telling) === 0n),
      );
      if (candidates.length === 0 && !isMerge(event)) cached(substitutes, event.unit, () => enabled);
      const found = candidates.map((request) => [request, differences(counter, event, request)] as const);
      const met = found.filter(([, how]) => how.length === 0);
      for (const [request] of met) served.add(request);
      for (const [request, how] of met.length === 0 ? found : []) {
        unseen.delete(request);
        cached(nearest, request, () => ({ enabled, how }));
      }
    },
    end(isCut) {
      for (const [request, { enabled, how }] of nearest) {
        // A counter whose box changed under it was never examined, and may well have served the request.
        if (served.has(request) || lastStarted.get(request)?.isChangedByOthers) continue;
        const { counter, start, ranWaitsBefore } = enabled;
        // The software may have run this counter for itself, and have given up before it came to the request.
        const isAbandoned = shadow.failures > 0 && counter.ranWaits === ranWaitsBefore;
        report(start, `${counter.name} does not count '${request.text}': ${how.join('; ')}`, noteIf(isAbandoned));
      }
      // A request for every type of core is seen if it is on one, as a request for every box is.
      const isUnseen = (request: EventSpec): boolean => unseen.has(request) && !shadow.countedByPerf.has(request);
      const others = requested.flatMap(({ alsoOn = [] }) => alsoOn);
      const missing = requested.filter(
        (request) => !others.includes(request) && onEachCoreType(request).every(isUnseen),
      );
      for (const [other, requests] of groupBy(missing, ({ unit }) => substitutes.get(unit))) {
        const names = someOf(requests.map(({ text }) => `'${text}'`));
        const instead = other ? `; ${other.counter.name} counts ${other.event.name()} instead` : '';
        report(other?.start ?? { line: shadow.lastLine }, `no counter is enabled with ${names}${instead}`, {
          ...severityOfUnserved(shadow, isCut, other !== undefined),
          fix: "Program the control value that 'pmulab encode' gives for the event.",
        });
      }
    },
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
    "A write that does not take effect is a warning, or a note if the software repeats it or never reads the counter. A request that no counter serves is a note if the software may have reported it as not counted: after a refused access, under 'pmulab verify', and for the events in a trace's header. In a trace that is cut off it is a note too, and in an excerpt it is at most a warning. A counter that differs from a request is a note if an access has failed and the counter never runs through a wait, since the set-up was then abandoned.",
  watch(context) {
    const { requested, period } = context.shadow.run;
    return combined([
      watchUnexpectedChanges(context, 'read-back'),
      requested.length > 0 ? watchEvents(context) : {},
      period === undefined ? {} : watchPeriod(context, period),
    ]);
  },
};

// A list written for `perf stat` may have events that no counter counts, such as `task-clock`. As perf does with an
// event that the machine lacks, `stat` shows them as `<not supported>` and counts the rest.
import type { Count } from '../../driver';
import { ifValid, InputError } from '../../base/input/input-error';
import type { Catalog } from '../../events/catalog';
import { parseEventList } from '../../events/event-list';
import { UnsupportedEvent } from '../../events/resolve/unsupported-event';
import { notesOn } from '../../events/resolve/perf-options';
import { splitList } from '../../events/syntax/split-list';
import { energyDomainOf, joulesOf } from '../../pmu/platform-registers';
import type { SimulatedMachine } from '../../sim';
import { printable } from '../format';
import type { Invocation } from '../invocation';
import type { OtherEvent, StatOptions } from './request';
import type { Block } from './stat-format';

/** The driver does not read energy, but the model knows it. */
function energyTruth(model: SimulatedMachine, event: string, cpus: number[] | undefined): Partial<OtherEvent> {
  if (!energyDomainOf(event) || ifValid(() => model.trueEnergy(event)) === undefined) return {};
  let last = 0n;
  return {
    reason: "this driver does not read energy. The true value is the model's, in perf's unit of 2^-32 J",
    nextTrueEnergy() {
      const before = last;
      last = model.trueEnergy(event, cpus);
      return last - before;
    },
  };
}

/** Takes such events out of `-e`, and says which of perf's modifiers and terms have no effect on the rest. */
export function forDriver(
  catalog: Catalog,
  options: StatOptions,
  { err }: Invocation,
  model?: SimulatedMachine,
): StatOptions {
  const others: OtherEvent[] = [];
  const isCounted = (event: string): boolean => {
    try {
      for (const { text, label, notes } of parseEventList(catalog, event).flat()) {
        for (const other of others) other.before ??= label;
        for (const note of notesOn(text, notes)) err.line(printable(`pmulab: ${text}: ${note}`));
      }
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      // Any other mistake is for the driver to report.
      if (!(error instanceof UnsupportedEvent)) return true;
      others.push({ event, reason: error.reason, ...(model && energyTruth(model, event, options.cpu)) });
      return false;
    }
    return true;
  };
  const event = options.event?.flatMap((list) =>
    splitList(list, '/').flatMap((item) => {
      const [, members, modifiers = ''] = /^\{(.*)\}(.*)$/s.exec(item) ?? [];
      const given = splitList(members ?? item, '/');
      const kept = given.filter((member) => isCounted(member + modifiers));
      return kept.length === given.length ? [item] : kept.length > 0 ? [`{${kept.join()}}${modifiers}`] : [];
    }),
  );
  // With nothing left to count, the driver refuses the first event, and gives the reason.
  const isEmpty = event?.length === 0 && !options.metrics && !others.some(({ nextTrueEnergy }) => nextTrueEnergy);
  return others.length === 0 || isEmpty ? options : { ...options, event, others };
}

function countFor({ event, reason }: OtherEvent, elapsedNs: bigint): Count {
  const line = { event, expression: event, boxes: [] };
  if (event === 'duration_time')
    return {
      ...line,
      status: 'counted',
      value: elapsedNs,
      rawValue: elapsedNs,
      enabledNs: elapsedNs,
      runningNs: elapsedNs,
    };
  return {
    ...line,
    status: 'not supported',
    reason,
    value: undefined,
    rawValue: undefined,
    enabledNs: 0n,
    runningNs: 0n,
  };
}

/** Puts a line for each of the other events among the driver's, in the order of the command line. */
export function withOthers(counts: Block['counts'], { others = [] }: StatOptions, elapsedNs: bigint): Block['counts'] {
  const lines = [...counts];
  for (const other of others) {
    const next = lines.findIndex(({ event }) => event === other.before);
    const trueValue = other.nextTrueEnergy?.();
    const trueJoules = trueValue === undefined ? undefined : joulesOf(trueValue);
    lines.splice(next < 0 ? lines.length : next, 0, { ...countFor(other, elapsedNs), trueValue, trueJoules });
  }
  return lines;
}

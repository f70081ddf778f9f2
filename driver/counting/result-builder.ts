import { groupBy, present, sumOf, unique } from '../../base/collections';
import { NS_PER_SECOND } from '../../base/duration';
import { isRatio, Ratio, rounded, toNumber } from '../../base/ratio';
import type { EventSpec } from '../../events/event-spec';
import { evaluate } from '../../events/formula';
import { DURATION } from '../../events/metrics';
import { type Cpu, domainOf, type Scope, widerScope } from '../../pmu/topology';
import type { BoxDriver } from '../boxes/box-driver';
import { type BoxSelection, whyNoBoxes } from '../discovery/selection';
import { notCounted, type NotCountedReason } from '../registers/failures';
import type { EventGroup, RequestedEvent, RequestedMetric } from './event-group';
import type { EventTotals } from './group-totals';
import type { Breakdown, Count, LeftOut, Location, MetricValue } from './reading';
import { isCoreUnit } from '../../pmu/unit';

interface Row {
  readonly drivers: ReadonlySet<BoxDriver>;
  readonly location?: Location;
}

interface Sum {
  readonly totals: readonly EventTotals[];
  readonly boxes: readonly string[];
  readonly leftOut: readonly LeftOut[];
  readonly enabledNs: bigint;
  readonly runningNs: bigint;
  /** If any box has no value, the sum has none, because a partial sum would look like the complete one. */
  readonly value: Ratio | NotCountedReason;
}

const BREAKDOWN_SCOPES: Record<Breakdown, Scope> = { cpu: 'thread', core: 'core', socket: 'socket', box: 'thread' };

function labelOf(breakdown: Breakdown, scope: Scope, cpu: Cpu): string {
  const level = breakdown === 'box' ? scope : BREAKDOWN_SCOPES[breakdown];
  if (level === 'thread') return `CPU${cpu.id}`;
  return level === 'socket' ? `S${cpu.socket}` : `S${cpu.socket}-D0-C${cpu.core}`;
}

function scaled({ count, enabledNs, runningNs, wasRead, whyNot }: EventTotals): Ratio | NotCountedReason {
  if (whyNot) return whyNot;
  if (wasRead && runningNs === enabledNs) return Ratio.of(count);
  if (runningNs === 0n) return notCounted('its turn on a counter never came; measure for longer, or shorten the turns');
  return Ratio.of(rounded(Ratio.of(count * enabledNs, runningNs)));
}

const publicReason = ({ status, reason, code }: NotCountedReason): NotCountedReason => ({
  status,
  reason,
  ...(code && { code }),
});

/** Turns the totals of each box into lines of results, for the whole run or for its last lap. */
export class ResultBuilder {
  constructor(
    private readonly selection: BoxSelection,
    private readonly breakdown: Breakdown | undefined,
    private readonly span: 'whole' | 'lap',
  ) {}

  counts({ event, group }: RequestedEvent): Count[] {
    return this.rows(group.boxesOf(event), group.scope).map(({ drivers, location }) => {
      const { value, totals, leftOut, ...times } = this.sum(group, event, drivers);
      const isUnbroken = times.runningNs === times.enabledNs && totals.every(({ hasBreak }) => !hasBreak);
      const spans = totals.map(({ fromNs, toNs }, index) => ({ box: present(times.boxes[index]), fromNs, toNs }));
      const outcome = isRatio(value)
        ? {
            value: value.n,
            rawValue: sumOf(totals.map(({ count }) => count)),
            status: 'counted' as const,
            ...(isUnbroken && { spans }),
          }
        : { value: undefined, rawValue: undefined, ...publicReason(value) };
      return {
        event: event.label,
        expression: event.text,
        ...outcome,
        ...times,
        ...(leftOut.length > 0 && { leftOut }),
        ...(location && { location }),
      };
    });
  }

  metrics({ metric, group }: RequestedMetric): MetricValue[] {
    // An event that names its box is the same in every row, so such a metric has one row.
    const rows = metric.events.some(({ box }) => box !== undefined)
      ? [this.oneRow([...group.totals.keys()], group.scope)]
      : this.rows([...group.totals.keys()], group.scope);
    return rows.map(({ drivers, location }) => {
      const hasCores = [...drivers].some(({ box }) => isCoreUnit(box.unit));
      // A formula may add up the types of core. A type that is not among the row's CPUs adds nothing.
      const sumOfEvent = (event: EventSpec): Sum => {
        const sum = this.sum(group, event, drivers);
        const isElsewhere = sum.boxes.length === 0 && isCoreUnit(event.unit) && !group.undiscovered.has(event);
        return hasCores && isElsewhere ? { ...sum, value: Ratio.zero } : sum;
      };
      const sums = new Map(metric.events.map((event) => [event, sumOfEvent(event)]));
      const all = [...sums.values()];
      const seconds = Ratio.of(all.flatMap(({ totals }) => totals)[0]?.enabledNs ?? 0n, NS_PER_SECOND);
      const result = evaluate(metric.formula, (term) => {
        if (term === DURATION) return seconds;
        const { value, boxes } = present(sums.get(term.event));
        return isRatio(value) ? (term.sources ? Ratio.of(boxes.length) : value) : undefined;
      });
      const value = result && toNumber(result.mul(Ratio.parse(String(metric.scale)) ?? Ratio.one));
      const outcome =
        value !== undefined && Number.isFinite(value)
          ? { value, status: 'counted' as const }
          : { value: undefined, ...publicReason(whyNoMetric(sums, result)) };
      const runningShare = Math.min(
        ...all.map(({ enabledNs, runningNs }) =>
          enabledNs === runningNs ? 1 : toNumber(Ratio.of(runningNs, enabledNs)),
        ),
      );
      const { name, unit, parent } = metric;
      const leftOut = [...new Map(all.flatMap((sum) => sum.leftOut).map((each) => [each.box, each])).values()];
      return {
        metric: name,
        unit,
        ...outcome,
        runningShare,
        ...(leftOut.length > 0 && { leftOut }),
        ...(parent !== undefined && { parent }),
        ...(location && { location }),
      };
    });
  }

  /** Groups boxes into rows. A counter that several CPUs share is shown once, under the first of them. */
  private rows(drivers: readonly BoxDriver[], minScope: Scope): Row[] {
    const { breakdown } = this;
    if (breakdown === undefined || drivers.length === 0) return [{ drivers: new Set(drivers) }];
    const units = unique(drivers.map(({ box }) => isCoreUnit(box.unit) || box.unit));
    if (breakdown === 'box' && minScope === 'thread' && units.length === 1)
      return drivers.map((driver) => this.oneRow([driver], minScope));
    const scope = this.scopeOf(drivers, minScope);
    const domains = groupBy(drivers, ({ box }) => domainOf(box.home, scope));
    return [...domains].sort(([a], [b]) => a - b).map(([, members]) => this.oneRow(members, minScope));
  }

  private scopeOf(drivers: readonly BoxDriver[], minScope: Scope): Scope {
    return drivers.reduce(
      (scope, { box }) => widerScope(scope, box.unit.scope),
      widerScope(minScope, BREAKDOWN_SCOPES[this.breakdown ?? 'socket']),
    );
  }

  private oneRow(drivers: readonly BoxDriver[], minScope: Scope): Row {
    const { breakdown } = this;
    const [first, second] = drivers;
    if (breakdown === undefined || !first) return { drivers: new Set(drivers) };
    const cpus = unique(drivers.flatMap(({ box }) => box.cpus))
      .filter((cpu) => minScope !== 'thread' || this.selection.includes(cpu))
      .sort((a, b) => a.id - b.id);
    const scope = this.scopeOf(drivers, minScope);
    const label = breakdown === 'box' && !second ? first.box.name : labelOf(breakdown, scope, present(cpus[0]));
    return { drivers: new Set(drivers), location: { label, scope, cpus: cpus.map(({ id }) => id) } };
  }

  private cpusWithout(event: EventSpec, row: ReadonlySet<BoxDriver>): LeftOut[] {
    const scope = BREAKDOWN_SCOPES[this.breakdown ?? 'socket'];
    return this.selection.cpusWithout(event, (cpu) =>
      [...row].some(({ box }) => box.unit === event.unit && domainOf(cpu, scope) === domainOf(box.home, scope)),
    );
  }

  private sum(group: EventGroup, event: EventSpec, row: ReadonlySet<BoxDriver>): Sum {
    const all = [...row].flatMap((driver) => {
      const key = group.keyIn(driver, event);
      return key === undefined
        ? []
        : { box: driver.box.name, own: present(group.totals.get(driver)).totals(key, this.span) };
    });
    const working = all.filter(({ own }) => !own.whyNot?.wasOffline);
    // If every CPU was offline, report that reason instead of a sum of 0.
    const summed = working.length > 0 ? working : all;
    const totals = summed.map(({ own }) => own);
    const values = totals.map(scaled);
    const offline = all
      .filter(({ own }) => summed !== all && own.whyNot?.wasOffline)
      .map(({ box, own }) => ({ box, reason: present(own.whyNot).reason }));
    const absent: NotCountedReason = {
      status: 'not supported',
      reason: whyNoBoxes(event),
    };
    return {
      totals,
      boxes: summed.map(({ box }) => box),
      leftOut: [...offline, ...this.cpusWithout(event, row)],
      enabledNs: sumOf(totals.map(({ enabledNs }) => enabledNs)),
      runningNs: sumOf(totals.map(({ runningNs }) => runningNs)),
      value:
        all.length === 0
          ? (group.undiscovered.get(event) ?? absent)
          : (values.find((value) => !isRatio(value)) ?? Ratio.sum(values as Ratio[])),
    };
  }
}

function whyNoMetric(sums: ReadonlyMap<EventSpec, Sum>, result: Ratio | undefined): NotCountedReason {
  for (const [event, { value }] of sums)
    if (!isRatio(value)) return { ...value, reason: `${event.label}: ${value.reason}` };
  return notCounted(result ? 'its value is too large to show' : 'its formula divides by zero');
}

import type { Count, Location, MetricValue } from '../driver/counting/reading';
import { formatSeconds } from '../pmu/base/duration';
import { Ratio } from '../pmu/base/ratio';
import { alignColumns, csvText, jsonLine, withCommas } from './format';
import type { Output } from './output';

/** The results of a whole run, or of one interval. */
export interface Block {
  /** Where the interval ends. Absent for a whole run. */
  readonly timeNs: bigint | undefined;
  readonly counts: readonly (Count & { readonly trueValue: bigint | undefined })[];
  readonly metrics: readonly MetricValue[];
}

export interface Report {
  block(block: Block): void;
  end(elapsedNs: bigint): void;
}

/** What a table says of the run as a whole. */
export interface Title {
  readonly heading: string;
  readonly isSimulated: boolean;
  readonly note?: string;
}

export type LocationKey = 'cpu' | 'core' | 'socket' | 'box' | undefined;

/** Never rounded up to 100, which would hide that a count is an estimate. */
const percentOf = (share: number): number => (share === 1 ? 100 : Math.min(99.99, Math.round(share * 10_000) / 100));

function percentRunning({ enabledNs, runningNs, status }: Count): number {
  if (enabledNs === 0n) return status === 'counted' ? 100 : 0;
  return percentOf(Ratio.of(runningNs, enabledNs).toNumber());
}

const missing = ({ status }: Count | MetricValue): string => `<${status}>`;

const hasCpuCount = (key: LocationKey): boolean => key === 'core' || key === 'socket';

export function jsonReport(output: Output, key: LocationKey): Report {
  const place = ({ timeNs }: Block, location: Location | undefined): object => ({
    interval: timeNs === undefined ? undefined : Number(formatSeconds(timeNs)),
    ...(key &&
      location && {
        [key]: key === 'cpu' ? String(location.cpus[0]) : location.label,
        'aggregate-number': hasCpuCount(key) ? location.cpus.length : undefined,
        scope: location.scope,
      }),
  });
  return {
    block(block) {
      for (const count of block.counts) {
        const values = {
          'counter-value': count.value?.toString() ?? missing(count),
          unit: '',
          'pcnt-running': percentRunning(count),
          'true-value': count.trueValue?.toString(),
        };
        output.line(
          jsonLine({
            ...place(block, count.location),
            event: count.event,
            ...values,
            reason: count.reason,
            'left-out': count.leftOut,
          }),
        );
      }
      for (const each of block.metrics) {
        const { metric, value, unit, reason, location, runningShare } = each;
        const running = runningShare < 1 ? percentOf(runningShare) : undefined;
        output.line(
          jsonLine({
            ...place(block, location),
            metric,
            'metric-value': value ?? missing(each),
            'metric-unit': unit,
            'pcnt-running': running,
            reason,
            'left-out': each.leftOut,
          }),
        );
      }
    },
    end: () => undefined,
  };
}

/** perf's columns: value, unit, event, time run, share run, metric value, metric unit. A metric has a line of its own. */
export function csvReport(output: Output, key: LocationKey, separator: string): Report {
  const line = ({ timeNs }: Block, location: Location | undefined, fields: string[]): void => {
    const time = timeNs === undefined ? [] : [formatSeconds(timeNs).padStart(16)];
    const place = key ? [location?.label ?? '', ...(hasCpuCount(key) ? [String(location?.cpus.length ?? 0)] : [])] : [];
    output.line([...time, ...place, ...fields].join(separator));
  };
  return {
    block(block) {
      for (const count of block.counts) {
        const value = count.value?.toString() ?? missing(count);
        line(block, count.location, [
          value,
          '',
          csvText(count.event, separator),
          String(count.runningNs),
          percentRunning(count).toFixed(2),
          '',
          '',
        ]);
      }
      for (const each of block.metrics) {
        const name = csvText([each.unit, each.metric].filter(Boolean).join('  '), separator);
        line(block, each.location, ['', '', '', '', '', each.value?.toString() ?? missing(each), name]);
      }
    },
    end: () => undefined,
  };
}

function metricText(metric: MetricValue): string {
  const { value } = metric;
  if (value === undefined) return missing(metric);
  if (value !== 0 && Math.abs(value) < 0.1) return value.toPrecision(3);
  return value.toLocaleString('en-US', { minimumFractionDigits: 2, maximumFractionDigits: 2 });
}

const NARROWEST_SCOPE = { cpu: 'thread', core: 'core' } as const;

export function tableReport(output: Output, key: LocationKey, { heading, isSimulated, note }: Title): Report {
  const [countWidths, metricWidths]: [number[], number[]] = [[], []];
  const reasons = new Set(note === undefined ? [] : [note]);
  let isFirst = true;
  const place = ({ timeNs }: Block, location: Location | undefined): string[] => {
    const isWider = (key === 'cpu' || key === 'core') && location && location.scope !== NARROWEST_SCOPE[key];
    return [
      timeNs === undefined ? '' : formatSeconds(timeNs),
      isWider ? `${location.label} (${location.scope})` : (location?.label ?? ''),
    ];
  };
  const share = (percent: number): string => (percent < 100 ? `(${percent.toFixed(2)}%)` : '');
  const print = (lines: string[]): void => lines.forEach((line) => output.line(line === '' ? '' : `  ${line}`));
  return {
    block(block) {
      if (isFirst) print(['', `Performance counter stats for ${heading}:`]);
      const header = [
        block.timeNs === undefined ? '' : 'time',
        key ?? '',
        'count',
        isSimulated ? 'true value' : '',
        'event',
        '',
      ];
      const counts = block.counts.map((count) => [
        ...place(block, count.location),
        count.value === undefined ? missing(count) : withCommas(count.value),
        count.trueValue === undefined ? '' : withCommas(count.trueValue),
        count.event,
        count.value === undefined ? '' : share(percentRunning(count)),
      ]);
      const depthOf = ({ parent }: MetricValue): number => {
        const above = block.metrics.find(({ metric }) => metric === parent);
        return above ? depthOf(above) + 1 : 0;
      };
      const order = new Map(block.metrics.map(({ location }, index) => [location?.label, index] as const).reverse());
      // Place by place, so that each one's top-down tree stays in one piece.
      const metrics = block.metrics
        .toSorted((a, b) => (order.get(a.location?.label) ?? 0) - (order.get(b.location?.label) ?? 0))
        .map((each) => [
          ...place(block, each.location),
          metricText(each),
          each.unit,
          '  '.repeat(depthOf(each)) + each.metric,
          share(percentOf(each.runningShare)),
        ]);
      const countLines = alignColumns([header, ...counts], 'rlrrlr', countWidths);
      print(isFirst ? ['', ...countLines] : [...(metrics.length > 0 ? [''] : []), ...countLines.slice(1)]);
      if (metrics.length > 0) print(['', ...alignColumns(metrics, 'rlrllr', metricWidths)]);
      for (const { event, reason } of block.counts) if (reason !== undefined) reasons.add(`${event}: ${reason}`);
      for (const { metric, reason } of block.metrics) if (reason !== undefined) reasons.add(`${metric}: ${reason}`);
      for (const { box, reason } of block.counts.flatMap(({ leftOut = [] }) => leftOut))
        reasons.add(`${box} is left out: ${reason}`);
      if (block.counts.some((count) => count.value !== undefined && percentRunning(count) < 100)) {
        reasons.add('A value with a share after it had a counter for that share of the time, and is scaled up.');
      }
      isFirst = false;
    },
    end(elapsedNs) {
      print(['', `${formatSeconds(elapsedNs)} seconds ${isSimulated ? 'of simulated time' : 'time elapsed'}`, '']);
      if (reasons.size > 0)
        print([
          ...alignColumns(
            [...reasons].map((reason) => [reason]),
            'l',
          ),
          '',
        ]);
    },
  };
}

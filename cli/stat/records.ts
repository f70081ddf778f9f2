import type { Breakdown, Location } from '../../driver';
import { cached } from '../../base/collections';
import { formatSeconds } from '../../base/duration';
import { jsonLine } from '../format';
import type { Output } from '../output';
import { type Block, missing, percentOf, percentRunning, type StatFormat } from './stat-format';

const hasCpuCount = (per: Breakdown | undefined): boolean => per === 'core' || per === 'socket';

export function jsonFormat(output: Output, per: Breakdown | undefined): StatFormat {
  const place = ({ timeNs }: Block, location: Location | undefined): object => ({
    interval: timeNs === undefined ? undefined : Number(formatSeconds(timeNs)),
    ...(per &&
      location && {
        [per]: per === 'cpu' ? String(location.cpus[0]) : location.label,
        'aggregate-number': hasCpuCount(per) ? location.cpus.length : undefined,
        scope: location.scope,
      }),
  });
  return {
    block(block) {
      for (const count of block.counts) {
        output.line(
          jsonLine({
            ...place(block, count.location),
            event: count.event,
            'counter-value': count.value?.toString() ?? missing(count),
            unit: '',
            'event-runtime': Number(count.runningNs),
            'pcnt-running': percentRunning(count),
            'true-value': count.trueValue?.toString(),
            'true-joules': count.trueJoules,
            fidelity: count.fidelity,
            reason: count.reason,
            remark: count.remark,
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
            fidelity: each.fidelity,
            reason,
            remark: each.remark,
            'left-out': each.leftOut,
          }),
        );
      }
    },
    end: () => undefined,
  };
}

/** Uses perf's columns: value, unit, event, time running, percent running, metric value, metric unit. */
export function csvFormat(output: Output, per: Breakdown | undefined, separator: string): StatFormat {
  const { stringify } = require('csv-stringify/sync') as typeof import('csv-stringify/sync');
  const quoted = (text: string): string => stringify([[text]], { quoted: true, eof: false });
  // With a separator such as `::`, a field's last characters may begin one.
  const hasSeparator = (text: string): boolean => (text + separator).indexOf(separator) < text.length;
  const names = new Map<string, string>();
  // Only names are escaped. Numbers are not, because escaping a formula would also change a negative number.
  const csvText = (text: string): string =>
    cached(names, text, () => stringify([[text]], { delimiter: separator, escape_formulas: true, eof: false }));
  const csvField = (text: string): string => (!text.startsWith('"') && hasSeparator(text) ? quoted(text) : text);
  const line = ({ timeNs }: Block, location: Location | undefined, fields: string[]): void => {
    const time = timeNs === undefined ? [] : [formatSeconds(timeNs).padStart(16)];
    const place = per ? [location?.label ?? '', ...(hasCpuCount(per) ? [String(location?.cpus.length ?? 0)] : [])] : [];
    output.line([...time, ...place, ...fields].map(csvField).join(separator));
  };
  return {
    block(block) {
      for (const count of block.counts) {
        const value = count.value?.toString() ?? missing(count);
        line(block, count.location, [
          value,
          '',
          csvText(count.event),
          String(count.runningNs),
          percentRunning(count).toFixed(2),
          '',
          '',
        ]);
      }
      for (const each of block.metrics) {
        const name = csvText([each.unit, each.metric].filter(Boolean).join('  '));
        line(block, each.location, ['', '', '', '', '', each.value?.toString() ?? missing(each), name]);
      }
    },
    end: () => undefined,
  };
}

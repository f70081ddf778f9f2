import { present } from '../../../base/collections';
import { longs } from '../abi/bytes';
import { readFormats } from './attr';
import type { PerfEvent, PerfTotals } from './event';

export interface ReadValue extends PerfTotals {
  readonly event: Pick<PerfEvent, 'id' | 'output'>;
}

/** Without PERF_FORMAT_GROUP there is one value. With it, the times are those of the group leader. */
function wordsOf(format: bigint, values: readonly ReadValue[]): bigint[] {
  const first = present(values[0]);
  const given = (bit: bigint, word: bigint): bigint[] => (format & bit ? [word] : []);
  const times = [
    ...given(readFormats.timeEnabled, first.enabledNs),
    ...given(readFormats.timeRunning, first.runningNs),
  ];
  const tail = ({ event }: ReadValue): bigint[] => [
    ...given(readFormats.id, event.id),
    ...given(readFormats.lost, event.output.lostRecords),
  ];
  if (!(format & readFormats.group)) return [first.count, ...times, ...tail(first)];
  return [BigInt(values.length), ...times, ...values.flatMap((value) => [value.count, ...tail(value)])];
}

/** The bytes that a `read` of an event returns. */
export const formatValues = (format: bigint, values: readonly ReadValue[]): Buffer => longs(...wordsOf(format, values));

export function readSize(format: bigint, members: number): number {
  const has = (bit: bigint): number => (format & bit ? 1 : 0);
  const times = has(readFormats.timeEnabled) + has(readFormats.timeRunning);
  const each = 1 + has(readFormats.id) + has(readFormats.lost);
  return 8 * (times + (has(readFormats.group) ? 1 + members * each : each));
}

import { ints, longs } from '../../abi/bytes';
import type { Kernel } from '../../subsystem';
import type { Task } from '../../task';
import { sampleTypes } from '../attr';
import type { PerfEvent } from '../event';

/** The values of `perf_event_header.type`. */
export const recordTypes = {
  ...{ mmap: 1, lost: 2, comm: 3, exit: 4, throttle: 5, unthrottle: 6, fork: 7, read: 8, sample: 9, mmap2: 10 },
  ...{ switch: 14, switchCpuWide: 15, namespaces: 16 },
} as const;

/** The bits of `perf_event_header.misc`. */
export const miscBits = {
  kernel: 1,
  user: 2,
  exec: 1 << 13,
  data: 1 << 13,
  switchOut: 1 << 13,
  buildId: 1 << 14,
  preempted: 1 << 14,
} as const;

export const HEADER_BYTES = 8;

/** The CPU on which a record is written, and the task that runs there. An idle CPU has none. */
export interface RecordOrigin {
  readonly cpu: number;
  readonly task: Task | undefined;
}

export const taskIds = (task: Task | undefined): Buffer => ints(task?.pid ?? 0, task?.tid ?? 0);

/** A C string, padded with zeros to a multiple of 8 bytes. */
export const paddedText = (text: string): Buffer =>
  Buffer.concat([Buffer.from(text, 'latin1')], (text.length + 8) & ~7);

function withHeader(type: number, misc: number, parts: readonly Buffer[]): Buffer {
  const record = Buffer.concat([ints(type, misc), ...parts]);
  record.writeUInt16LE(record.length, 6);
  return record;
}

/** `struct sample_id`, which ends every record but a sample if the event has `sample_id_all`. */
function sampleId(kernel: Kernel, { attr, id, streamId }: PerfEvent, { task, cpu }: RecordOrigin): Buffer[] {
  const fields = [
    [sampleTypes.tid, taskIds(task)],
    [sampleTypes.time, longs(kernel.clockNs(attr.clock))],
    [sampleTypes.id, longs(id)],
    [sampleTypes.streamId, longs(streamId)],
    [sampleTypes.cpu, longs(cpu)],
    [sampleTypes.identifier, longs(id)],
  ] as const;
  return fields.filter(([bit]) => attr.sampleIdAll && attr.sampleType & bit).map(([, bytes]) => bytes);
}

/**
 * Writes a record to an event's ring buffer, if it has one, and returns whether the record fitted. The first record
 * that fits after some were dropped is preceded by PERF_RECORD_LOST.
 */
export function writeRecord(
  kernel: Kernel,
  event: PerfEvent,
  origin: RecordOrigin,
  [type, misc = 0]: readonly [type: number, misc?: number],
  parts: readonly Buffer[],
): boolean {
  const { output, attr } = event;
  const { buffer } = output;
  if (!buffer?.dataBytes) return false;
  const record = withHeader(
    type,
    misc,
    type === recordTypes.sample ? parts : [...parts, ...sampleId(kernel, event, origin)],
  );
  const lost =
    buffer.lost === 0n
      ? []
      : [withHeader(recordTypes.lost, 0, [longs(event.id, buffer.lost), ...sampleId(kernel, event, origin)])];
  const fits = buffer.write(Buffer.concat([...lost, record]), attr.writeBackward);
  buffer.lost = fits ? 0n : buffer.lost + 1n;
  if (!fits) output.lostRecords++;
  return fits;
}

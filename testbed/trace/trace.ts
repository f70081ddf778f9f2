import type { Traffic } from '../../pmu/bus/traffic';
import type { TraceHeader } from './header';

export type TraceFormat = 'pmulab' | 'tracepoints' | 'likwid';

export interface TraceEntry {
  readonly line: number;
  readonly traffic: Traffic;
  /** The Linux task that was running, where the log says. */
  readonly task?: string;
  /** The log lost events just before this one, so any register may have changed unseen. */
  readonly afterGap?: boolean;
}

/**
 * What a driver learnt from a real clock: the time, or that its `timer`-th timer was due.
 * A real clock is never the same twice, so a replay needs these to be exact.
 */
export type ClockMark =
  | { readonly kind: 'clock'; readonly timeNs: bigint }
  | { readonly kind: 'timer'; readonly timeNs: bigint; readonly timer: number };

export interface Trace {
  readonly format: TraceFormat;
  /** The file's name, for messages. */
  readonly name: string;
  /** Only pmulab's own format has one. */
  readonly header?: TraceHeader;
  /** Read from the file as they are asked for, so they can be gone through once. */
  readonly entries: Iterable<TraceEntry>;
  /** The same with the clock's marks among them, where the format has those. Go through one or the other. */
  readonly withMarks?: Iterable<TraceEntry | ClockMark>;
  /** Whether the file ended in the middle of a line. The answer is known once the entries have been read. */
  isCutOff(): boolean;
}

export type { Warn } from './diagnostics';

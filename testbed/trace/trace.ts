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
 * A reading of a real clock, or the firing of the `timer`-th timer. A real clock never repeats itself, so an exact
 * replay needs these.
 */
export type ClockMark =
  | { readonly kind: 'clock'; readonly timeNs: bigint }
  | { readonly kind: 'timer'; readonly timeNs: bigint; readonly timer: number };

export interface Trace {
  readonly format: TraceFormat;
  /** The file's name, for messages. */
  readonly name: string;
  /** Only pmulab's own format has a header. */
  readonly header?: TraceHeader;
  /** The entries are read from the file on demand, so they can be iterated only once. */
  readonly entries: Iterable<TraceEntry>;
  /** The entries with the clock marks among them, if the format has marks. Iterate either this or `entries`. */
  readonly withMarks?: Iterable<TraceEntry | ClockMark>;
  /** Whether the file ends before the run did. The answer is known once the entries have been read. */
  isCutOff(): boolean;
}

export type { Warn } from './diagnostics';

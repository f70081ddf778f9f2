import type { Traffic } from '../../pmu/traffic';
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

export interface Trace {
  readonly format: TraceFormat;
  /** The file's name, for messages. */
  readonly name: string;
  /** Only pmulab's own format has one. */
  readonly header?: TraceHeader;
  /** Read from the file as they are asked for, so they can be gone through once. */
  readonly entries: Iterable<TraceEntry>;
}

/** Hears what is amiss in a file that can still be read. The message names the place. */
export type Warn = (message: string) => void;

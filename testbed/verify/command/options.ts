// What `verifyCommand` takes and gives. Users compile against these types, so they must not lead to Node's.
import type { VerifyOptions } from '../campaign';
import type { Failure } from '../failure';
import type { CampaignSummary } from '../summary';

/** What an adapter says in `supports`, a program's campaign says in these options. */
export interface CommandSupports {
  /** The events that the program counts. Each string may be a list, as for `-e`. */
  readonly events: readonly string[];
  /** The longest time that `{seconds}` or `{ms}` asks for, such as `'1h'`. */
  readonly maxDuration?: string | undefined;
  /** The faults that the program copes with. The default is all. */
  readonly onlyFaults?: readonly string[] | undefined;
  /** The faults that the program does not cope with. */
  readonly skipFaults?: readonly string[] | undefined;
}

/** All that decides a case. It is plain data, so that it can be sent to another process. */
export interface CaseSettings extends CommandSupports, Omit<VerifyOptions, 'onProgress'> {
  readonly command: readonly string[];
  /** The checker's rules that do not apply to this program, and any of the properties that may be skipped. */
  readonly ignoreRules?: readonly string[] | undefined;
  /** The user that the program runs as, if this process is root. The default is `nobody`. */
  readonly user?: string | undefined;
  /** Whether the kernel has `perf_event_open`. The default is true. */
  readonly perf?: boolean | undefined;
}

export interface VerifyCommandOptions extends VerifyOptions, Omit<CaseSettings, 'command'> {
  /** How many cases run at once. The default is the number of CPUs. It does not affect the result. */
  readonly jobs?: number | undefined;
}

export interface CommandFailure extends Omit<Failure, 'script'> {
  /** The `pmulab exec` command that runs the program as the simplest case did, quoted for a shell. */
  readonly replay: string;
  /** The program's exit status in that case, unless it had to be killed. */
  readonly status?: number | undefined;
  /** The end of what it printed on each stream. */
  readonly stdout: string;
  readonly stderr: string;
}

export interface CommandReport extends CampaignSummary {
  /** The first case that failed, after shrinking. The campaign ends at that case. */
  readonly failure?: CommandFailure;
}

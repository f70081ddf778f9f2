import { perfSubsystem } from '../../kernel/perf/subsystem';
import type { Kernel, Subsystem } from '../../kernel/subsystem';

export interface PerfChoice {
  /** Whether the kernel has `perf_event_open`. The default is true. */
  readonly perf?: boolean | undefined;
  /** Sets perf_event_paranoid, and takes CAP_PERFMON from the program. */
  readonly perfParanoid?: number | undefined;
}

/** The options of `exec` that give the program perf, or hide it. */
export const perfSettings = ({
  perf = true,
  perfParanoid,
}: PerfChoice): { subsystems: ((kernel: Kernel) => Subsystem)[]; defaults: Record<string, string> } => ({
  subsystems: perf ? [(kernel) => perfSubsystem(kernel, { paranoid: perfParanoid })] : [],
  // PCM does not fall back on the registers by itself.
  defaults: perf ? {} : { PCM_NO_PERF: '1' },
});

import { plural } from '../../base/numbers';

/** The name under which the simulated kernel's perf subsystem appears in the traffic. */
export const PERF_AGENT = 'perf';

/** How much of the traffic a check covered. */
export interface CheckCoverage {
  /** The software's own accesses. */
  readonly reads: number;
  readonly writes: number;
  /** How many of those succeeded at a register that pmulab does not model, and so could not be checked. */
  readonly unmodelled: number;
  /** The writes that the kernel's perf subsystem made, which are never checked. */
  readonly perfWrites: number;
}

export const checkedNothing = ({ reads, writes }: CheckCoverage): boolean => reads + writes === 0;

/** `checked 2 reads and 3 writes`, followed by what was left out. */
export function describeCoverage({ reads, writes, unmodelled, perfWrites }: CheckCoverage): string {
  const own = `${plural(reads, 'read')} and ${plural(writes, 'write')}`;
  const clauses = [
    reads + writes > 0 ? `checked ${own}` : 'checked nothing, because the software made no register access itself',
  ];
  if (unmodelled > 0)
    clauses.push(`${unmodelled} of them went to registers that are not modelled, where no mistake can be found`);
  if (perfWrites > 0) clauses.push(`perf made ${plural(perfWrites, 'write')}, and perf's accesses are not checked`);
  return clauses.join('; ');
}

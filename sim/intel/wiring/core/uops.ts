import { atMost, Ratio } from '../../../../base/ratio';
import { Flow } from '../../../signals/flow';
import { percent } from '../../../signals/shares';
import type { CoreThread } from './thread';

/*
 * Uops and lost slots. A part with a slot schedule takes both from that schedule. On the other parts an instruction is
 * one uop, and the workload's top-down shares are shares of the cycles.
 */

const UOPS_LOST_TO_A_FLUSH = Ratio.of(8);

export const flushes = ({ execution }: CoreThread): Flow => execution.mispredicts().plus(execution.restarts());

export function retiredUops(thread: CoreThread): Flow {
  if (thread.hasSlots) return thread.schedule.flow('retiring', ({ retiring }) => retiring);
  // Bursts matter only on the large cores, whose catalogs count stall cycles with a threshold on uops.
  return thread.hasL3 ? thread.inBursts('retired', thread.execution.instructions) : thread.execution.instructions;
}

export const issuedUops = (thread: CoreThread): Flow =>
  thread.hasSlots
    ? thread.schedule.flow('issued', ({ issued }) => issued)
    : retiredUops(thread).plus(flushes(thread).times(UOPS_LOST_TO_A_FLUSH));

export const undeliveredSlots = ({ schedule }: CoreThread): Flow =>
  schedule.flow('frontend', ({ frontend }) => frontend);

export const coreUops = (thread: CoreThread): Flow => Flow.sum(thread.siblings.map(issuedUops));

export const microcodeUops = (thread: CoreThread): Flow =>
  thread.costs
    ? thread.schedule.flow('microcode', ({ kind, retiring }) => (kind === 'microcode' ? retiring : 0))
    : retiredUops(thread).times(thread.share('microcode'));

export const fusedPairs = ({ execution }: CoreThread): Flow =>
  execution.branches(['conditionalTaken', 'conditionalNotTaken']).times(percent(50));

export const recoveryCycles = (thread: CoreThread): Flow =>
  thread.hasSlots
    ? thread.schedule.flow('recovering', ({ recovering }) => recovering)
    : thread.execution.cycles.times(thread.share('bad_speculation').mul(percent(50)));

/** Cycles in which the front end delivers nothing. */
export const starvedCycles = (thread: CoreThread): Flow =>
  thread.costs?.of('frontendLatency') ??
  (thread.hasSlots
    ? thread.schedule.flow('starved', ({ frontend }) => frontend === thread.width)
    : thread.execution.cycles.times(thread.share('frontend_bound').mul(thread.share('frontend_latency'))));

export const frontendCycles = (thread: CoreThread): Flow =>
  thread.costs?.of('frontendLatency') ?? thread.execution.cycles.times(thread.share('frontend_bound'));

/** Cycles in which the back end accepts no uop. */
export function backendCycles(thread: CoreThread, width = thread.width): Flow {
  if (thread.costs) return thread.costs.of('memory', 'core');
  if (thread.hasSlots) return thread.schedule.flow('blocked', ({ backend }) => backend === thread.width);
  const { activity, execution } = thread;
  const retiring = execution.instructions.rate().div(execution.cycles.rate()).div(width);
  const taken = Ratio.sum([retiring, thread.share('frontend_bound'), thread.share('bad_speculation')]);
  return execution.cycles.times(activity.settings.topdown?.backend_bound ?? Ratio.one.sub(atMost(taken, Ratio.one)));
}

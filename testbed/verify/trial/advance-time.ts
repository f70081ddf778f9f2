import { lowBits } from '../../../base/numbers';
import type { SimulatedMachine } from '../../../sim';
import type { DriverMonitor } from './driver-monitor';

const FIRST_STRIDE_NS = 256n;

/**
 * Advances time in growing strides, and stops early once that has taken `stepBudget` steps. A driver that polls every
 * millisecond is correct, but simulating it for days would take too long.
 * @returns the time that passed
 */
export function advance(machine: SimulatedMachine, monitor: DriverMonitor, ns: bigint, stepBudget: number): bigint {
  const lastStep = monitor.steps + stepBudget;
  let passedNs = 0n;
  while (passedNs < ns && monitor.steps < lastStep) {
    const isQuiet = monitor.steps + stepBudget / 2 < lastStep;
    const strideNs = (isQuiet ? passedNs : passedNs / 4n) + FIRST_STRIDE_NS;
    const stepNs = strideNs < ns - passedNs ? strideNs : ns - passedNs;
    machine.advance({ ns: stepNs });
    monitor.resume();
    passedNs += stepNs;
  }
  return passedNs;
}

const LOW_HALF = lowBits(32);
const PROBE_NS = 1_000_000n;
const MAX_APPROACHES = 4;

/**
 * Advances time until the first PCI counter that the driver has accessed is `earlyNs` away from carrying out of its low
 * 32 bits, where a read of both halves can tear. By chance alone, only one read in a million would fall there. Each
 * approach measures the counter's rate, and extrapolates to the carry.
 * @returns the time that passed
 */
export function nearCarry(
  machine: SimulatedMachine,
  monitor: DriverMonitor,
  earlyNs: bigint,
  stepBudget: number,
): bigint {
  const { registers } = machine;
  const low = monitor.traffic.find(
    (each) => 'space' in each && each.space === 'pci' && registers.locate(each)?.def.counter?.role === 'count',
  );
  const register = low && 'space' in low ? registers.locate(low)?.def : undefined;
  if (!register || !low || !('pciFunction' in low)) return 0n;
  const peek = (): bigint => registers.readPci(low.pciFunction, register.address);
  let [passedNs, strideNs] = [0n, PROBE_NS];
  for (let approach = 0; approach < MAX_APPROACHES && strideNs > 0n; approach++) {
    const before = peek();
    const tookNs = advance(machine, monitor, strideNs, stepBudget);
    const gain = (peek() - before) & LOW_HALF;
    passedNs += tookNs;
    if (gain === 0n || tookNs < strideNs) break;
    const leftNs = ((LOW_HALF - peek()) * tookNs) / gain - earlyNs;
    // The early approaches stop a little short, because the rate is only an estimate from the last stride.
    strideNs = approach < MAX_APPROACHES - 2 ? leftNs - leftNs / 64n : leftNs;
  }
  return passedNs;
}

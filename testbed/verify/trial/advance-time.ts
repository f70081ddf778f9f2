import { lowBits } from '../../../base/numbers';
import type { SimulatedMachine } from '../../../sim';
import type { DriverMonitor } from './driver-monitor';

const FIRST_STRIDE_NS = 256n;

/**
 * Lets time pass in growing strides, and stops early once that has taken `patience` steps: a driver that polls every
 * millisecond is not wrong, but cannot be run for days.
 * @returns the time that it let pass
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
const MOST_APPROACHES = 4;

/**
 * Lets time pass until the first counter in PCI space that the driver has touched is `earlyNs` from carrying out of
 * its low half. By chance alone, one read in a million would fall there.
 * @returns the time that it let pass
 */
export function nearCarry(machine: SimulatedMachine, monitor: DriverMonitor, earlyNs: bigint, stepBudget: number): bigint {
  const { registers } = machine;
  const low = monitor.traffic.find(
    (each) => 'space' in each && each.space === 'pci' && registers.locate(each)?.def.counter?.role === 'count',
  );
  const register = low && 'space' in low ? registers.locate(low)?.def : undefined;
  if (!register || !low || !('pciFunction' in low)) return 0n;
  const peek = (): bigint => registers.readPci(low.pciFunction, register.address);
  let [passedNs, strideNs] = [0n, PROBE_NS];
  for (let approach = 0; approach < MOST_APPROACHES && strideNs > 0n; approach++) {
    const before = peek();
    const tookNs = advance(machine, monitor, strideNs, stepBudget);
    const gain = (peek() - before) & LOW_HALF;
    passedNs += tookNs;
    if (gain === 0n || tookNs < strideNs) break;
    const leftNs = ((LOW_HALF - peek()) * tookNs) / gain - earlyNs;
    // Short of the mark at first, since the rate is known only from the last stride.
    strideNs = approach < MOST_APPROACHES - 2 ? leftNs - leftNs / 64n : leftNs;
  }
  return passedNs;
}

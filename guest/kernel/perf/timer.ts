import { NS_PER_MS } from '../../../base/duration';
import type { Timer } from '../../../base/timer-queue';
import type { SimulatedMachine } from '../../../sim';

/** Sets a kernel timer, on the machine's clock. */
export function after({ registers }: SimulatedMachine, delayNs: bigint, action: () => void): Timer {
  const subscription = registers.clock.scheduler.schedule(action, Number(delayNs) / NS_PER_MS);
  return { cancel: () => subscription.unsubscribe() };
}

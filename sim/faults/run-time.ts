import { present } from '../../base/collections';
import { parsePositiveDurationNs } from '../../base/duration';
import { everyMachine, type FaultKind } from './fault';
import { afterAccess } from './triggers';

export const latePmi: FaultKind = {
  name: 'late-pmi',
  value: 'DELAY',
  description: 'Each counter interrupt arrives some time after its overflow (1us to 10us)',
  appliesTo: everyMachine,
  choose: (rng) => `${rng.between(1000n, 10_000n)}ns`,
  inject({ hardware, spec }, value) {
    hardware.hooks.interruptDelayTicks = parsePositiveDurationNs(present(value)) * spec.timebase.ticksPerNs;
  },
};

export const foreignNmi: FaultKind = {
  name: 'foreign-nmi',
  description: 'NMIs that no counter caused reach the CPUs in use, at growing intervals',
  appliesTo: everyMachine,
  inject(context) {
    const { rng, hardware, registers } = context;
    const inUse = new Set<number>();
    // The gaps grow, so that a run of any length gets at most a few dozen NMIs.
    const deliverAfter = (gapNs: bigint): void =>
      context.after(gapNs, () => {
        hardware.deliver(registers.cpu(rng.pick([...inUse])));
        deliverAfter(rng.between(gapNs + gapNs / 2n, 3n * gapNs));
      });
    afterAccess(context, (access) => {
      if (access.space !== 'msr' || access.value === undefined) return;
      if (inUse.size === 0) deliverAfter(rng.between(100n, 1000n));
      inUse.add(access.cpu);
    });
  },
};

export const accessTime: FaultKind = {
  name: 'access-time',
  value: 'TIME',
  description: 'Time passes before each access (100ns to 2us), so a count can change between the reads of its halves',
  appliesTo: everyMachine,
  choose: (rng) => `${rng.between(100n, 2000n)}ns`,
  inject(context, value) {
    const { hardware, spec } = context;
    const ticks = parsePositiveDurationNs(present(value)) * spec.timebase.ticksPerNs;
    context.intercept((access, next) => {
      hardware.queue.advanceWithinAccess(ticks);
      return next(access);
    });
  },
};

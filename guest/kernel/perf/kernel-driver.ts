import { cached } from '../../../base/collections';
import { setBitPositions } from '../../../base/numbers';
import { ALL_BITS, type BoxDriver, type CountRegister, type RegisterStep, type RegisterWrite } from '../../../driver';
import type { Bus } from '../../../pmu/bus/bus';
import type { SimulatedMachine } from '../../../sim';

const buses = new WeakMap<SimulatedMachine, Bus>();

/** The bus for the kernel's accesses. Traces and the checker show them with the agent `perf`. */
export const kernelBus = (machine: SimulatedMachine): Bus => cached(buses, machine, () => machine.busFor('perf'));

/** The NMI watchdog is the kernel's own pinned event, and so the only other counter owner that it knows of. */
export const watchdogSlots = ({ spec, faults }: SimulatedMachine, { box }: BoxDriver): number[] =>
  box.unit === spec.part.core ? setBitPositions(faults.watchdogBit ?? 0n) : [];

export const isOnline = ({ spec, faults }: SimulatedMachine, cpu: number): boolean =>
  spec.online.some(({ id }) => id === cpu) && !faults.offline.includes(cpu);

const unsaved = <T extends RegisterStep>(steps: readonly T[] = []): T[] =>
  steps.map((step) => ({ ...step, unsaved: true }));

const switchesOn = ({ value }: RegisterWrite): boolean => value === ALL_BITS;

/** Programs sign-extend the result of RDPMC, so the top bit of a core counter must stay clear. */
const belowSignBit = (register: CountRegister, width: number): CountRegister => ({
  ...register,
  width: width - 1,
  mustNotOverflow: true,
});

/**
 * Makes a box's driver behave as Linux does. The kernel assumes that it owns the counters: it does not check for other
 * owners, does not notice their writes, and restores nothing.
 */
export function asKernelDriver(machine: SimulatedMachine, driver: BoxDriver): BoxDriver {
  const { box, generalCounters, slots, unusable, freeRunning, filterDomain, errata } = driver;
  const isCore = box.unit === machine.spec.part.core;
  return {
    ...{ box, generalCounters, slots, unusable, freeRunning, filterDomain },
    errata: errata && {
      leakDomain: errata.leakDomain,
      forbiddenSlots: () => errata.forbiddenSlots(() => 0n),
      leaks: (event) => errata.leaks(event),
      ownPlacement: (placement) => errata.ownPlacement(placement),
    },
    taken: () => watchdogSlots(machine, driver),
    gates: () => [],
    open: (held) => unsaved(driver.open?.(held)),
    unfreeze: () => [
      ...unsaved(driver.unfreeze?.(false)),
      ...unsaved(driver.hiddenFreeze ? [driver.hiddenFreeze.unfreeze] : []),
    ],
    claim: (slot) => unsaved(driver.claim(slot)),
    load: (counter, value) => unsaved(driver.load(counter, value)),
    // Linux sets the global enable bit at each start, whatever its value was.
    start: (placement, interrupt) =>
      unsaved([...driver.gates(placement).filter(switchesOn), ...driver.start(placement, interrupt)]),
    stop: (placement) => unsaved(driver.stop(placement)),
    countRegister: (counter) =>
      isCore ? belowSignBit(driver.countRegister(counter), box.unit.width) : driver.countRegister(counter),
  };
}

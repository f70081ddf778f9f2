import { openDriver } from '../../../driver';
import { parseEvent } from '../../../events/parse-event';
import { countsOf, SimulatedMachine } from '../../../sim';

/** A stretch with some of everything. Its 1,600 taken branches and 2 far branches are among its 10,000 instructions. */
export const stretch = {
  instructions: 10_000,
  ...{ conditionalTaken: 1000, conditionalNotTaken: 500, jump: 100, call: 200, return: 200 },
  ...{ indirectJump: 50, indirectCall: 50, farBranch: 2, conditionalTakenMispredicts: 18 },
  ...{ loads: 3000, stores: 1000, lockedLoads: 10 },
  ...{ fusedDouble256: 100, addDoubleScalar: 40, subtractDoubleScalar: 5, multiplySingle128: 30, otherDoubleScalar: 7 },
  ...{
    loadL1Misses: 300,
    loadL2Misses: 100,
    loadL3Misses: 40,
    storeL1Misses: 50,
    storeL2Misses: 20,
    storeL3Misses: 10,
  },
  ...{ codeL1Misses: 8, codeL2Misses: 4, codeL3Misses: 2, l1Writebacks: 30, l2Writebacks: 15, l3Writebacks: 7 },
  ...{ loadTlbMisses: 9, loadTlbWalks: 3 },
};

/** The stretch's cycles by top-down category, worked out from the table in docs/programs.md. */
export const cycles = {
  takenBranches: 1600,
  microcode: 2 * 10,
  speculation: (18 + 2) * 16,
  memory: 10 * 16 + (200 * 6 + 60 * 24 + 40 * 100) + (30 * 3 + 10 * 12 + 10 * 50) + 3 * 30,
  frontendLatency: 4 * 6 + 2 * 24 + 2 * 100,
};

/** The other 8,400 instructions retire `width` at a time, and wait as long for their results. */
export const allCycles = (width) => Object.values(cycles).reduce((sum, each) => sum + each) + (2 * 8400) / width;

export const programMachine = (machine, options = {}) =>
  new SimulatedMachine(machine, { workload: 'program', ...options });

/** Runs a stretch, and moves the clock to its end. */
export const run = ({ program }, counts = stretch, cpu = 0, ring = 'user') =>
  program.advanceTo(program.run(cpu, ring, countsOf(counts)));

/** What pmulab's driver reads from the registers while `action` runs. Each event is measured alone. */
export function counted(machine, events, action = () => run(machine)) {
  const count = (event) => {
    const measurement = openDriver(machine.bus).start({ events: [event] });
    action();
    return Number(measurement.stop().counts[0].value);
  };
  return Object.fromEntries(events.map((event) => [event, count(event)]));
}

export const expectCounts = (machine, expected, action = undefined) =>
  expect(counted(machine, Object.keys(expected), action)).toEqual(expected);

export const feeding = (machine, event) => machine.feedingOf(parseEvent(machine.catalog, event));

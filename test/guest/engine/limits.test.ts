// Where the engine stops for a counter that is about to overflow. The counter is the test's own.
import { exec } from '../../../guest/exec/exec';
import { userFor } from '../../../guest/exec/setup/user';
import { SimulatedMachine } from '../../../sim';
import { Counter, interrupting } from '../../../sim/hardware/counter';
import { openFolder } from '../../support/exec';
import { assembled, built, engineTest, EXIT } from './support';

const folder = openFolder();
const test = engineTest();

/** Skylake's event selects for ring 3. */
const [CYCLES, L1_MISSES] = [0x41_003cn, 0x41_08d1n];

/** Runs a program, and returns its status and what `look` gives at each overflow. */
async function overflowsOf(program, { select, period, isPrecise }, look) {
  const machine = new SimulatedMachine('skylake', { workload: 'program' });
  const { queue, meters, box, execution } = machine.deviceAt(machine.spec.cpus[0], machine.spec.map.msr(0x186)).context;
  const seen = [];
  const wrapped = () => {
    seen.push(look(machine, execution.lastInstruction()));
    counter.write(-period);
  };
  const counter = new Counter(queue, { width: 48, overflow: 'wrap' }, { wrapped, due: () => counter.settle() }, 0);
  counter.write(-period);
  const feed = [box, select, 0n, Infinity];
  counter.connect(isPrecise ? meters.preciseFeed(...feed) : interrupting(meters.feed(...feed)));
  const settings = { user: userFor(undefined), realTime: false, subsystems: [], warn: () => undefined };
  return { status: await exec(machine, [program], settings), seen };
}

describe('in a burst of misses', () => {
  const LOADS = 8;
  /** docs/programs.md: a load from memory takes 100 cycles, its walk 30, and the instruction itself less than 1. */
  const LOAD_CYCLES = 131;
  /** Every load is the first of its page. */
  const burst = () =>
    assembled(
      folder,
      'burst',
      `lea pages(%rip), %rsi; mov $1000, %ecx
       1: .rept ${LOADS}; mov (%rsi), %eax; add $4096, %rsi; .endr; dec %ecx; jnz 1b
       ${EXIT}
       .lcomm pages, 4096 * ${LOADS} * 1000`,
    );
  const cyclesPast = ({ program, spec }) =>
    Number((program.knownUntil(0) - program.nowTick) / spec.timebase.ticksPerCycle.core);

  test.each([
    ['an ordinary counter of cycles stops the program by the next branch', false, LOADS],
    ['a precise one stops it at the load that was waiting', true, 1],
  ])('%s', async (_, isPrecise, loads) => {
    const { seen } = await overflowsOf(burst(), { select: CYCLES, period: 50_021n, isPrecise }, cyclesPast);
    expect(seen).toHaveLength(20);
    expect(Math.max(...seen)).toBeLessThan(loads * LOAD_CYCLES + 2);
  });
});

test('a program that runs one instruction at a time sees its own addresses in faults and signals', async () => {
  // Any load could be the next miss.
  const counter = { select: L1_MISSES, period: 1n, isPrecise: true };
  const program = built(folder, 'interrupted', '-static');
  const { status, seen } = await overflowsOf(program, counter, (_, { isExact, data }) => isExact && data.loads);
  expect([status, ...new Set(seen)]).toEqual([0, true]);
});

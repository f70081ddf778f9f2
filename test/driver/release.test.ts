import { BusError } from '../../index';
import { allowingAllBut, bench, FAST, outcomesOf, SLOW } from './rig';

const [CYCLES, FLOPS] = [0x430076n, 'fp_ret_sse_avx_ops.all'];
const [DCLK, CLOCK] = ['uncore_imc_0/event=0xff/', 'UNC_CLOCK.SOCKET'];
const control = (n) => 0xc0010200 + 2 * n;

/** Gives a function that lists the writes since now. */
function writesSince(rig) {
  const made = rig.writes().length;
  return (address) =>
    rig
      .writes()
      .slice(made)
      .filter((each) => each.address === address)
      .map(({ value }) => value);
}

test.each([
  [0, 1, [0n, 0n]],
  [1, 0, [0x030f03n, 0n]],
])('when counter %i of a pair is stolen, it gets no write, and the other half is stopped', (stolen, other, values) => {
  const rig = bench('zen5');
  const measurement = rig.start({ events: [FLOPS, FAST] });
  rig.write(control(stolen), CYCLES);
  const writes = writesSince(rig);
  measurement.stop();
  expect([stolen, other, 2].map((n) => writes(control(n)))).toEqual([[], values, [0x0300c0n, 0n]]);
});

test('a theft does not stop the counters beside it', () => {
  const rig = bench('zen5');
  const measurement = rig.start({ events: [FAST, SLOW] });
  rig.write(control(0), CYCLES);
  const writes = writesSince(rig);
  measurement.read();
  expect(writes(control(1))).toEqual([]);
});

test('setting one enable again does not stop the counters beside it', () => {
  const rig = bench('zen5');
  const measurement = rig.start({ events: [FAST, SLOW] });
  rig.write(0xc0000301, 0x3en);
  measurement.lap();
  rig.run(100);
  expect(outcomesOf(measurement.lap())).toEqual([200n, 100n]);
  measurement.stop();
  rig.expectRestored();
});

test('a Merge whose event is refused comes out again at once', () => {
  const masks = Object.fromEntries([0, 2, 4].map((n) => [control(n), 0xffffn]));
  const rig = bench('zen5', { overrides: allowingAllBut(masks) });
  rig.start({ events: FLOPS });
  const merges = rig.writes().filter(({ address }) => address === control(1));
  const evens = rig.writes().filter(({ address }) => address === control(0));
  expect([merges[0].value, evens.at(-1).value]).toEqual([0xf004000ffn, 0n]);
  expect(evens.map(({ value }) => value)).toContain(0x030f03n);
  rig.expectRestored();
});

test('the theft of half a pair ends its sampling, and is named', () => {
  const rig = bench('zen5');
  const { sampling } = rig.sample({ events: FLOPS, period: 1000 });
  rig.write(control(1), CYCLES);
  expect(() => sampling.stop()).toThrow(`another owner reprogrammed the counter that sampled '${FLOPS}' on CPU 0`);
});

test("samples are timed from the start of their run, and one box's freeze excuses the others' at the end", () => {
  const rig = bench('skylake', { faults: ['late-pmi=30ns'] });
  rig.run(5000);
  const { sampling, samples } = rig.sample({ events: [CLOCK, 'uncore_arb/event=0x85/'], period: 100, freeze: true });
  rig.run(110);
  sampling.stop();
  expect(samples.map(({ timeNs }) => timeNs)).toEqual([110n]);
});

test("a sampling that fails to start does not lift another owner's freeze", () => {
  const writes = [
    [0, control(5), CYCLES],
    [0, 0xc0000303, 1n << 59n],
  ];
  const rig = bench('zen5', { writes, overrides: allowingAllBut({ [control(0)]: 0n }) });
  expect(() => rig.sample({ events: FAST, period: 100 })).toThrow('EACCES');
  expect(rig.read(0xc0000300)).toBe(1n << 59n);
});

test("a freeze of another owner's making does not wake a counter that it had paused", () => {
  const writes = [
    [0, 0x1d9, 0x1000n],
    [0, 0x189, 0x43003cn],
    [0, 0x38f, 0x6n],
  ];
  const rig = bench('nehalem', { writes });
  const { sampling } = rig.sample({ events: SLOW, period: 100 });
  rig.run(250);
  sampling.stop();
  rig.expectRestored();
  expect(rig.read(0xc4)).toBe(0n);
});

test('the freeze is not used beside a measurement whose counters are between turns', () => {
  const rig = bench('skylake');
  const measurement = rig.start({ events: FAST });
  rig.write(0x38d, 0n);
  rig.sample({ events: SLOW, period: 100, freeze: true });
  expect(rig.read(0x1d9)).toBe(0n);
  measurement.stop();
});

test("the client's global enable stays set for an owner that came later, though another counter was paused before, or a box cannot be read", () => {
  const readMsr = (bus) => (cpu, address) => {
    if (address === 0x710) throw new BusError('EPERM', 'refused');
    return bus.readMsr(cpu, address);
  };
  const rig = bench('skylake', { writes: [[0, 0x3b2, 0x400181n]], overrides: (bus) => ({ readMsr: readMsr(bus) }) });
  const measurement = rig.start({ events: CLOCK });
  rig.write(0x3b3, 0x400181n);
  expect(measurement.stop()).not.toHaveProperty('warnings');
  expect(rig.read(0xe01)).toBe(0x20000000n);
});

test('a later measurement does not mistake a newly started counter for one that was paused', () => {
  const rig = bench('skylake');
  const first = rig.start({ events: CLOCK });
  rig.write(0x3b3, 0x400181n);
  const second = rig.start({ events: 'UNC_CBO_CACHE_LOOKUP.ANY_MESI' });
  for (const measurement of [first, second]) measurement.stop();
  expect(rig.read(0xe01) >> 29n).toBe(1n);
});

test('the freeze detector of a sampling keeps out of the boxes that are sampled', () => {
  const rig = bench('skylake-sp');
  rig.sample({ events: ['uncore_pcu/event=0x60/', DCLK], period: 1000 });
  expect([rig.read(0x714), rig.read(0x703)]).toEqual([0n, 0x400000n]);
});

test('the freeze detector gives up at the first refusal of a kernel that is locked down', () => {
  const writeMsr = () => {
    throw new BusError('EPERM', 'locked down');
  };
  const rig = bench('skylake-sp', { overrides: () => ({ writeMsr }) });
  expect(outcomesOf(rig.measure({ events: DCLK }))).toEqual(['locked down (EPERM)']);
});

test('a wrong box is named beside the first and the last that there are', () => {
  expect(() => bench('zen5', { settings: { umcs: 3 } }).start({ events: 'amd_umc_7/umc_mem_clk/' })).toThrow(
    'amd_umc_0 to amd_umc_2',
  );
});

test("a freeze detector that must share a CHA with the run leaves the run's filters alone", () => {
  const misses = 'UNC_CHA_TOR_INSERTS.IA_MISS_DRD';
  const faults = ['pcu_0', 'ubox_0', 'imc_0', 'imc_1'].map((box) => `dead-box=uncore_${box}`);
  const rig = bench('skylake-sp', { faults, workload: { events: { [misses]: 3 } } });
  const measurement = rig.start({ events: misses });
  expect([rig.read(0xe04), rig.read(0xe06)]).toEqual([0x400000n, 0x40433n]);
  rig.run(1000);
  expect(outcomesOf(measurement.stop())).toEqual([6000n]);
});

test('a fixed counter that is taken while the others are being stopped is left to its new owner', () => {
  const [FIXED_CONTROL, FIXED_COUNT] = [0x38d, 0x309];
  const rig = bench('skylake');
  const measurement = rig.start({ events: ['branches', 'instructions:k', 'cycles'], cpus: [0] });
  const thief = rig.machine.traffic.subscribe(({ kind, address }) => {
    if (kind !== 'write' || address !== 0x186) return;
    thief.unsubscribe();
    rig.write(FIXED_CONTROL, 0x33n);
    rig.write(FIXED_COUNT, 1234n);
  });
  measurement.stop();
  expect([FIXED_CONTROL, FIXED_COUNT, 0x186].map((address) => rig.read(address))).toEqual([0x03n, 1234n, 0n]);
});

test('a fixed counter that another owner has only at the moment of its start gives no count of 0', () => {
  const FIXED_CONTROL = 0x38d;
  const rig = bench('skylake');
  const thief = rig.machine.traffic.subscribe(({ kind, address, value }) => {
    if (kind === 'write' && address === 0x309) rig.write(FIXED_CONTROL, 1n);
    if (kind !== 'read' || address !== FIXED_CONTROL || value !== 1n) return;
    thief.unsubscribe();
    rig.write(FIXED_CONTROL, 0n);
  });
  expect(outcomesOf(rig.measure({ events: 'instructions', cpus: [0] }))).toEqual([
    'another owner reprogrammed its counter',
  ]);
});

import { BusError, createMachine, openDriver } from '../../index';
import { bench, FAST, outcomesOf, saying } from './rig';

const twoCores = { cores: 2 };
const GONE = 'CPU 0 has gone offline (ENXIO)';

/** CPUs that the test takes offline, and brings back. The model goes on as if they were there. */
const hotplug = (offline) => (bus) => {
  const guarded =
    (method) =>
    (cpu, ...rest) => {
      if (offline.has(cpu)) throw new BusError('ENXIO', `CPU ${cpu} has gone offline`);
      return bus[method](cpu, ...rest);
    };
  return {
    onlineCpus: () => bus.onlineCpus().filter((cpu) => !offline.has(cpu)),
    ...Object.fromEntries(['readMsr', 'writeMsr', 'cpuid'].map((method) => [method, guarded(method)])),
  };
};

describe('a CPU that goes offline in mid-run', () => {
  const faults = ['cpu-offline=0@500ns'];

  test.each([
    ['zen5', 'amd_umc_0/umc_mem_clk/'],
    ['skylake', 'UNC_CLOCK.SOCKET'],
    ['skylake-sp', 'uncore_cha_1/event=0/'],
  ])("on %s costs its own count, and its socket's are read through another", (name, event) => {
    const rig = bench(name, { settings: twoCores, faults });
    const reading = rig.measure({ events: [FAST, event], per: 'cpu' });
    expect(outcomesOf(reading)).toEqual([GONE, 2000n, 1000n]);
    expect(reading.warnings).toEqual([`a register could not be put back: ${GONE}`]);
    const isOfThread = ({ address }) =>
      (address >= 0xc0010200 && address < 0xc0010230) || [0x38, 0x30].includes(address >> 4);
    rig.expectRestored((write) => write.cpu === 0 && isOfThread(write));
  });

  test('is asked once, and then no more', () => {
    const rig = bench('zen5', { settings: twoCores, faults });
    const measurement = rig.start({ events: [FAST, 'umc_mem_clk'] });
    const before = rig.accesses.length;
    rig.machine.advance('10min');
    measurement.stop();
    expect(rig.accesses.slice(before).filter(({ cpu }) => cpu === 0)).toHaveLength(1);
  });

  test('leaves no value for the sum of its lap and of the whole run, and is left out of later laps', () => {
    const rig = bench('zen5', { settings: twoCores, faults });
    const measurement = rig.start({ metrics: 'ipc' });
    const lap = () => (rig.run(400), measurement.read(), measurement.lap());
    const [first, second, third] = [lap(), lap(), lap()];
    expect([first, second, third].map((each) => outcomesOf(each)[0])).toEqual([1600n, GONE, 800n]);
    const leftOut = [{ box: 'cpu_0', reason: GONE }];
    expect([third.counts[0].boxes, third.counts[0].leftOut, third.metrics[0].leftOut]).toEqual([
      ['cpu_1'],
      leftOut,
      leftOut,
    ]);
    for (const line of [first.counts[0], first.metrics[0], second.counts[0]])
      expect(line).not.toHaveProperty('leftOut');
    expect(measurement.stop().counts[0]).toMatchObject({ value: undefined, code: 'ENXIO' });
  });

  test('gives its reason, and no 0, where it is the only CPU measured', () => {
    const rig = bench('zen5', { settings: twoCores, faults });
    const measurement = rig.start({ events: FAST, cpus: [0] });
    rig.run(1000);
    measurement.lap();
    const [line] = measurement.lap().counts;
    expect([line.value, line.reason, line.boxes, line.leftOut]).toEqual([undefined, GONE, ['cpu_0'], undefined]);
  });

  test("takes with it a socket's counters if it is the last, and their events go on", () => {
    const rig = bench('zen5', { settings: { sockets: 2, umcs: 1 }, faults });
    const measurement = rig.start({ events: 'umc_mem_clk' });
    const laps = [0, 1].map(() => (rig.run(1000), outcomesOf(measurement.lap())));
    expect(laps).toEqual([[GONE], [GONE]]);
  });

  test("does not cost its sibling's count, though they share filters and an erratum", () => {
    for (const name of ['haswell', 'westmere-sp']) {
      const rig = bench(name, { settings: { smt: true }, faults });
      const measurement = rig.start({ events: 'instructions:c=1', cpus: [1] });
      rig.run(1000);
      expect(measurement.stop()).toEqual(expect.not.objectContaining({ warnings: expect.anything() }));
      expect(outcomesOf(measurement.stop())).toEqual([1000n]);
    }
  });

  test('is counted again once it is back, and is restored', () => {
    const offline = new Set();
    const rig = bench('zen5', { settings: twoCores, overrides: hotplug(offline) });
    const measurement = rig.start({ events: FAST });
    const lap = (change) => (change(), rig.run(1000), outcomesOf(measurement.lap())[0]);
    const nothing = () => undefined;
    expect([lap(() => offline.add(0)), lap(nothing)]).toEqual([GONE, 2000n]);
    measurement.read();
    expect([lap(() => offline.clear()), lap(nothing), lap(nothing)]).toEqual([GONE, 4000n, 4000n]);
    expect(measurement.stop()).not.toHaveProperty('warnings');
    rig.expectRestored();
  });

  test('is restored if it is back by the end', () => {
    const offline = new Set();
    const rig = bench('zen5', { settings: twoCores, overrides: hotplug(offline) });
    const measurement = rig.start({ events: FAST });
    offline.add(0);
    measurement.read();
    offline.clear();
    expect(outcomesOf(measurement.stop())).toEqual([GONE]);
    rig.expectRestored();
  });

  test('does not keep `add` from finding new boxes', () => {
    const rig = bench('skylake-sp', { settings: twoCores, faults });
    const measurement = rig.start({ events: FAST, cpus: [1] });
    rig.run(1000);
    measurement.add({ events: ['aperf', 'UNC_CHA_CLOCKTICKS'] });
    rig.run(1000);
    expect(outcomesOf(measurement.stop())).toEqual([4000n, 1000n, 2000n]);
  });

  test("costs its own samples, and not the other CPUs'", () => {
    const rig = bench('zen5', { settings: twoCores, faults });
    const { sampling, samples } = rig.sample({ events: FAST, period: 600 });
    rig.run(1000);
    expect(sampling.stop()).toMatchObject([{ samples: 4n, value: 2600n, missed: 'CPU 0 went offline' }]);
    expect(samples.map(({ cpu }) => cpu)).toEqual([0, 1, 1, 1]);
  });
});

describe('a CPU that goes offline or comes back between two runs', () => {
  test('is left out of one, and is in the other', () => {
    const offline = new Set();
    const rig = bench('skylake', { settings: twoCores, overrides: hotplug(offline) });
    const driver = openDriver(rig.bus);
    const boxes = () => driver.start({ events: [FAST] }).stop().counts[0].boxes;
    expect(boxes()).toEqual(['cpu_0', 'cpu_1']);
    offline.add(0);
    expect(boxes()).toEqual(['cpu_1']);
    expect(() => driver.start({ events: FAST, cpus: [0] })).toThrow('CPU 0 is absent or offline');
    offline.clear();
    expect(boxes()).toEqual(['cpu_0', 'cpu_1']);
  });

  test('is an error if it was the last', () => {
    const rig = bench('zen5', { overrides: hotplug(new Set([0])) });
    expect(() => openDriver(rig.bus)).toThrow('no CPU is online');
  });
});

test('a failure to locate a CPU is not taken for its absence', () => {
  const cpuid =
    (bus) =>
    (cpu, ...rest) => {
      if (cpu === 1) throw new BusError('EIO', 'no answer');
      return bus.cpuid(cpu, ...rest);
    };
  const rig = bench('zen5', { settings: twoCores, overrides: (bus) => ({ cpuid: cpuid(bus) }) });
  expect(() => rig.start({ events: FAST })).toThrow('no answer');
  expect(outcomesOf(rig.measure({ events: FAST, cpus: [0] }))).toEqual([2000n]);
});

describe('a dead box', () => {
  const ZEROS = /is dead: .* reads 0 whatever is written; the other boxes can be counted one by one$/;

  test.each([
    ['zen5', 'amd_umc_0', 'umc_mem_clk', ZEROS, 1],
    ['skylake', 'uncore_cbox_0', 'uncore_cbox/event=0x34,umask=0x8f/', ZEROS, 1],
    ['skylake-sp', 'uncore_cha_0', 'UNC_CHA_CLOCKTICKS', ZEROS, 1],
    ...[1, 2, 3, 4].map((seed) => [
      'skylake-sp',
      'uncore_imc_0',
      'UNC_M_CLOCKTICKS',
      /is dead: offset 0x.. of 0000:/,
      seed,
    ]),
  ])(
    'on %s, %s, is named and leaves the sum without a value, but not the other boxes',
    (name, box, events, reason, seed) => {
      const rig = bench(name, { faults: [`dead-box=${box}`], seed });
      const [sum] = rig.measure({ events }).counts;
      expect(sum).toMatchObject({ status: 'not counted', reason: saying(reason) });
      expect([sum.reason.startsWith(`${box}: `), 'code' in sum]).toEqual([true, false]);
      const truth = () => rig.machine.trueCount(events, { box: box.replace(/0$/, '1') });
      const before = truth();
      expect(outcomesOf(rig.measure({ events, per: 'box' }))).toEqual([sum.reason, truth() - before]);
      rig.expectRestored();
      if (name === 'skylake') expect(() => rig.sample({ events, period: 10 })).toThrow('the box is dead');
    },
  );

  test.each([
    ['skylake', 'DRAM_DATA_READS', 'readMmio', 0xffff_ffffn, 'address 0xfed15050'],
    ['skylake-sp', 'UNC_IIO_FREE_RUNNING_IOCLK', 'readMsr', 2n ** 64n - 1n, 'MSR 0xa45 of CPU 0'],
  ])(
    'whose free-running counter on %s reads as all ones does not pass for an idle one',
    (name, events, method, ones, place) => {
      const rig = bench(name, { overrides: () => ({ [method]: () => ones }) });
      expect(outcomesOf(rig.measure({ events }))).toEqual([expect.stringContaining(`${place} reads as all ones`)]);
    },
  );

  test('is not a counter that merely passes through all ones', () => {
    const rig = bench('skylake', { workload: { events: { DRAM_DATA_READS: 1 } } });
    rig.run(2 ** 32 - 1001);
    const measurement = rig.start({ events: 'DRAM_DATA_READS' });
    const laps = [0, 1].map(() => (rig.run(1000), outcomesOf(measurement.lap())));
    expect(laps).toEqual([[1000n], [1000n]]);
  });

  test('that dies in mid-run loses its count', () => {
    let isDead = false;
    const rig = bench('skylake-sp', {
      overrides: (bus) => ({ readPci: (name, offset) => (isDead ? 0xffff_ffffn : bus.readPci(name, offset)) }),
    });
    const measurement = rig.start({ events: ['uncore_imc_0/event=0/', 'UNC_CHA_CLOCKTICKS'] });
    rig.run(1000);
    isDead = true;
    expect(outcomesOf(measurement.stop())).toEqual([saying(/offset 0xd8 of 0000:3a:0a.2 reads as all ones/), 2000n]);
  });
});

describe('a PCI function that firmware hides', () => {
  const hiding = (...names) => ({
    overrides: (bus) => ({ pciFunctions: () => bus.pciFunctions().filter((name) => !names.includes(name)) }),
  });
  const boxesOf = (rig, events) =>
    rig.measure({ events, per: 'box' }).counts.map((each) => [each.boxes[0], each.status]);

  test('is missed if its controller has memory, and not otherwise', () => {
    const rig = bench('skylake-sp', hiding('0000:3a:08.0', '0000:3a:09.0'));
    expect(boxesOf(rig, 'uncore_m2m/event=0/')).toEqual([['uncore_m2m_0', 'not supported']]);
    const second = bench('skylake-sp', { ...hiding('0000:3a:09.0'), settings: { dimms: [5] } });
    expect(boxesOf(second, 'uncore_m2m/event=0/')).toEqual([
      ['uncore_m2m_0', 'counted'],
      ['uncore_m2m_1', 'not supported'],
    ]);
  });

  test('keeps its unit from being sampled', () => {
    expect(() =>
      bench('skylake-sp', hiding('0000:3a:0a.2')).sample({ events: 'UNC_M_CLOCKTICKS', period: 10 }),
    ).toThrow(
      "'UNC_M_CLOCKTICKS' cannot be sampled: the PCI function of uncore_imc_0 cannot be found; firmware may be hiding it",
    );
  });

  test('that says what is plugged in leaves its channel in the sum', () => {
    const rig = bench('skylake-sp', hiding('0000:3a:0b.0', '0000:3a:0c.0', '0000:3a:0c.2'));
    expect(rig.measure({ events: 'UNC_M_CLOCKTICKS' }).counts[0].boxes).toEqual(
      [0, 1, 2].map((n) => `uncore_imc_${n}`),
    );
  });

  test('leaves no PCI box at all if it is the only UBox', () => {
    const reading = bench('skylake-sp', hiding('0000:00:08.0')).measure({
      events: ['UNC_M_CLOCKTICKS', 'UNC_CHA_CLOCKTICKS'],
    });
    expect(outcomesOf(reading)).toEqual(['this machine has no uncore_imc counters', 2000n]);
  });

  test('leaves the buses unknown if the MSR that lists them is not valid either', () => {
    const overrides = (bus) => ({
      ...hiding('0000:00:08.2').overrides(bus),
      readMsr: (cpu, address) => bus.readMsr(cpu, address) & (address === 0x300 ? 0xffff_ffffn : -1n),
    });
    const { counts } = bench('skylake-sp', { overrides }).measure({
      events: ['UNC_M_CLOCKTICKS', 'UNC_IIO_CLOCKTICKS'],
    });
    for (const count of counts)
      expect([count.reason, count.code]).toEqual([saying(/root buses of socket 0/), undefined]);
  });
});

test('a CPU that goes offline at any access of the handler has one sample for each period in its total', () => {
  for (let leavesUs = 40; leavesUs < 80; leavesUs++) {
    const faults = ['access-time=1us', `cpu-offline=1@${leavesUs}us`];
    const machine = createMachine({ extends: 'zen5', cores: 1 }, { workload: { ipc: 1 }, faults });
    const sampling = openDriver(machine.bus).sample({ events: ['instructions'], cpus: [1], period: 30_000 });
    let samples = 0n;
    sampling.samples.subscribe(() => samples++);
    machine.advance('100us');
    const [{ value }] = sampling.stop();
    expect([leavesUs, samples]).toEqual([leavesUs, value / 30_000n]);
  }
});

import { upTo } from '../support/numbers';
import { allowingAllBut, bench, EN, outcomesOf, saying, SLOW } from './rig';

const thresholds = (count, more = '') => upTo(count).map((n) => `instructions:c=${n + 1}${more}`);
const codesOn = (rig, cpu = 0, count = 4) =>
  upTo(count).map((n) => (rig.read(0x186 + n, cpu) & EN ? Number(rig.read(0x186 + n, cpu) & 0xffn) : 0));
const sharesOf = ({ counts }) => counts.map(({ runningNs, enabledNs }) => Number(runningNs) / Number(enabledNs));

describe('tfa-pmc3', () => {
  const options = { settings: { smt: true }, faults: ['tfa-pmc3'], workload: { ipc: 4 } };
  const request = { events: thresholds(4), cpus: [0], turn: '100ns' };
  const alwaysAborting = (bus) => ({
    cpuid: (cpu, leaf, subleaf) => ({ ...bus.cpuid(cpu, leaf, subleaf), ...(leaf === 7 && { edx: 0x2800 }) }),
  });

  test.each([{}, { overrides: allowingAllBut({ 0x10f: undefined }) }])(
    'counter 3 is left idle, and the MSR as it is',
    (more) => {
      const rig = bench('skylake', { ...options, ...more });
      const reading = rig.measure(request, 1200);
      expect([outcomesOf(reading), sharesOf(reading)]).toEqual([Array(4).fill(1200n), Array(4).fill(0.75)]);
      expect(rig.writes().filter(({ address }) => [0x189, 0x10f].includes(address))).toEqual([]);
    },
  );

  test.each([
    ['transactions are made to abort', { writes: [[0, 0x10f, 1n]] }],
    ['they always abort', { overrides: alwaysAborting }],
    ['the microcode is older', { faults: [] }],
  ])('it is used where %s', (_, more) => {
    expect(sharesOf(bench('skylake', { ...options, ...more }).measure(request))).toEqual([1, 1, 1, 1]);
  });

  test('its count is withheld if transactions are let run again', () => {
    const rig = bench('skylake', { ...options, writes: [[0, 0x10f, 1n]] });
    const measurement = rig.start(request);
    rig.write(0x10f, 0n);
    rig.run(1200);
    expect(outcomesOf(measurement.lap())).toEqual([1200n, 1200n, 1200n, saying(/exposed its counter to an erratum/)]);
    rig.run(1200);
    expect(outcomesOf(measurement.lap())).toEqual(Array(4).fill(1200n));
  });

  test('an event that has no other counter says so', () => {
    const rig = bench('skylake', { ...options, writes: upTo(3).map((n) => [0, 0x186 + n, 0x43003cn]) });
    expect(outcomesOf(rig.measure({ events: SLOW, cpus: [0] }))).toEqual([
      'an erratum rules out every free counter that could count it',
    ]);
  });

  test('other parts are not asked about it', () => {
    const cpuid = (bus) => (cpu, leaf, subleaf) => ({
      ...bus.cpuid(cpu, leaf, subleaf),
      ...(leaf === 7 && { edx: 0x2000 }),
    });
    const rig = bench('haswell', { overrides: (bus) => ({ cpuid: cpuid(bus) }) });
    expect(outcomesOf(rig.measure({ events: SLOW }))).toEqual([1000n]);
  });
});

describe('ht-leak', () => {
  const [LOADS, STORES, HITS] = ['r81d0', 'r82d0', 'r01d1'];
  const workload = { ipc: 4, events: { [LOADS]: 1, [STORES]: 0.5, [HITS]: 0.25 } };
  const leaky = (more) => bench('haswell', { settings: { smt: true }, faults: ['ht-leak'], workload, ...more });

  test('siblings each leave idle the counter on which the other has such an event', () => {
    const rig = leaky();
    const measurement = rig.start({ events: [LOADS, ...thresholds(2)] });
    expect([codesOn(rig, 0), codesOn(rig, 1)]).toEqual([
      [0xd0, 0, 0xc0, 0xc0],
      [0, 0xd0, 0xc0, 0xc0],
    ]);
    rig.run(1000);
    measurement.add({ events: 'cycles' });
    rig.run(1000);
    expect(measurement.stop().counts.map(({ rawValue }) => rawValue)).toEqual([4000n, 4000n, 4000n, 2000n]);
    rig.expectRestored();
  });

  test.each([[[]], [['access-time=1us']]])('more of them take turns, with the faults %j', (more) => {
    const { counts } = leaky({ faults: ['ht-leak', ...more] }).measure(
      { events: [LOADS, STORES, HITS, SLOW], turn: '100us' },
      10 ** 6,
    );
    expect(counts.map(({ rawValue, runningNs }) => (4n * rawValue) / runningNs)).toEqual([4n, 2n, 1n, 4n]);
  });

  test.each([
    ['one sibling is measured', 'haswell', { smt: true }, [1]],
    ['SMT is off', 'haswell', {}, undefined],
    ['the part is later', 'broadwell', { smt: true }, undefined],
  ])('they need no more room where %s', (_, name, settings, cpus) => {
    const reading = bench(name, { settings, workload }).measure({ events: [LOADS, STORES, HITS, SLOW], cpus });
    expect(sharesOf(reading)).toEqual([1, 1, 1, 1]);
  });

  test('other events need none, and siblings need not keep in step for them', () => {
    const rig = leaky({ writes: [[1, 0x186, 0x43003cn]] });
    const reading = rig.measure({ events: thresholds(4), per: 'cpu', turn: '100ns' }, 1200);
    expect(sharesOf(reading)).toEqual([1, 0.75, 1, 0.75, 1, 0.75, 1, 0.75]);
  });

  test.each([
    ['would leak into it', 0x43003cn, LOADS, 0xd0],
    ['leaks', 0x4381d0n, SLOW, 0xc0],
  ])("the number of the sibling's counter is avoided if the one %s", (_, theirs, events, code) => {
    const rig = leaky({ writes: [[1, 0x186, theirs]] });
    const measurement = rig.start({ events, cpus: [0] });
    expect(codesOn(rig)).toEqual([0, code, 0, 0]);
    rig.run(1000);
    expect([outcomesOf(measurement.stop()), rig.read(0xc1, 1)]).toEqual([[1000n], 1000n]);
  });

  test('a pair is found among the counters that both siblings have free', () => {
    const rig = leaky({ writes: [[1, 0x186, 0x43003cn]] });
    expect(outcomesOf(rig.measure({ events: [LOADS, STORES], turn: '100ns' }))).toEqual([2000n, 1000n]);
    expect(rig.read(0xc1, 1)).toBe(1000n);
  });

  test('a count is withheld if another owner starts to leak into it, and the event moves', () => {
    const rig = leaky();
    const measurement = rig.start({ events: SLOW, cpus: [0] });
    rig.write(0x186, 0x4381d0n, 1);
    const laps = [0, 1].map(() => (rig.run(1000), outcomesOf(measurement.lap())));
    expect(laps).toEqual([[saying(/erratum/)], [1000n]]);
  });

  test("a later turn does not leak into a counter that the sibling's owner has started since", () => {
    const rig = leaky();
    const measurement = rig.start({ events: [`{${thresholds(4)}}`, LOADS], cpus: [0], turn: '100ns' });
    rig.write(0x186, 0x43003cn, 1);
    rig.run(1000);
    expect([outcomesOf(measurement.stop()).at(-1), rig.read(0xc1, 1)]).toEqual([1000n, 1000n]);
  });

  test('sampling keeps to the same rule', () => {
    const rig = leaky();
    const { sampling } = rig.sample({ events: [LOADS, SLOW], period: 400 });
    rig.run(1000);
    expect(sampling.stop().map(({ value, samples }) => [value, samples])).toEqual([
      [2000n, 4n],
      [2000n, 4n],
    ]);
    const alone = rig.sample({ events: SLOW, period: 400, cpus: [0] });
    rig.write(0x186, 0x4381d0n, 1);
    expect(() => alone.sampling.stop()).toThrow(
      `another owner exposed to an erratum the counter that sampled '${SLOW}' on CPU 0`,
    );
  });
});

describe('bdw-pmc4-user', () => {
  test('events of user mode alone keep to counters 0 to 3', () => {
    const rig = bench('broadwell', { faults: ['bdw-pmc4-user'], workload: { ipc: 4 } });
    const reading = rig.measure({ events: [...thresholds(4), ...thresholds(4, ':u')] });
    expect(reading.counts.map(({ rawValue }) => rawValue)).toEqual(Array(8).fill(1000n));
  });

  test.each([
    ['broadwell', 0.8],
    ['haswell', 1],
  ])('on %s, five of them each get a share of %d', (name, share) => {
    expect(sharesOf(bench(name).measure({ events: thresholds(5, ':u'), turn: '100ns' }))).toEqual(Array(5).fill(share));
  });
});

describe('min-period', () => {
  const ALL = 'INST_RETIRED.PREC_DIST';

  test.each([
    ['nehalem', SLOW, 1, 32n],
    ['haswell', SLOW, 31, 32n],
    ['haswell', SLOW, 33, 33n],
    ['haswell', ALL, 100, 128n],
    ['broadwell', SLOW, 1, 1n],
    ['broadwell', ALL, 1, 128n],
    ['broadwell', ALL, 129, 192n],
  ])('%s samples %s every %i events, with an interrupt after %s', (name, events, period, first) => {
    const rig = bench(name, {
      faults: ['min-period'],
      workload: { ipc: 1, ...(events === ALL && { events: { [ALL]: 1 } }) },
    });
    const interrupts = [];
    rig.bus.pmi.subscribe(() => interrupts.push(rig.bus.clock.nowNs()));
    const { sampling, samples } = rig.sample({ events, period });
    rig.run(Number(first) + 10);
    expect(sampling.stop()[0]).toMatchObject({ value: first + 10n, samples: (first + 10n) / BigInt(period) });
    expect(samples).toHaveLength(Math.floor((Number(first) + 10) / period));
    expect(first === 1n ? interrupts.slice(0, 1) : interrupts).toEqual([first]);
  });

  test.each([
    [2n ** 32n + 256n, 2n ** 32n + 256n],
    [2n ** 50n, 2n ** 47n - 64n],
  ])("Broadwell's rounding of a period of %s keeps its upper bits", (period, preload) => {
    const rig = bench('broadwell');
    rig.sample({ events: ALL, period });
    expect(2n ** 48n - rig.read(0xc2)).toBe(preload);
  });
});

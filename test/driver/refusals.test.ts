import { BusError } from '../../index';
import { upTo } from '../support/numbers';
import { allowing, allowingAllBut, bench, FAST, outcomesOf, saying, SLOW } from './rig';

const OFFCORE = 'cpu/event=0xb7,umask=1,offcore_rsp=0x10001/';
const [DCLK, CHA_CLOCK] = ['uncore_imc_0/event=0xff/', 'uncore_cha_0/event=0/'];

describe('under lockdown', () => {
  test.each([
    ['zen5', [FAST, 'umc_mem_clk', 'irperf']],
    ['skylake', [FAST, 'UNC_CLOCK.SOCKET', 'DRAM_DATA_READS']],
    ['skylake-sp', [FAST, DCLK, CHA_CLOCK]],
    ['knc', [FAST]],
  ])('%s counts what needs no write, and names the refusal for the rest', (name, refused) => {
    const rig = bench(name, { faults: ['lockdown'] });
    const reading = rig.measure({ events: ['tsc', ...refused], metrics: 'ipc' });
    const refusal = {
      status: 'not counted',
      value: undefined,
      code: 'EPERM',
      reason: saying(/locked down \(EPERM\)$/),
    };
    expect(reading.counts.slice(0, refused.length + 1)).toMatchObject([
      { value: 1000n },
      ...refused.map(() => refusal),
    ]);
    expect(reading.metrics).toMatchObject([refusal]);
    expect(reading).not.toHaveProperty('warnings');
  });

  test('a box is asked once, and then left alone', () => {
    const rig = bench('zen5', { faults: ['lockdown'] });
    rig.measure({ events: [FAST, 'cycles', 'branches'] }, 10 ** 13);
    expect(rig.writes()).toHaveLength(1);
  });

  test('sampling throws the refusal', () => {
    const rig = bench('skylake', { faults: ['lockdown'] });
    expect(() => rig.sample({ events: FAST, period: 100 })).toThrow(/locked down/);
  });
});

describe('under an allowlist', () => {
  test('events leave the fixed counters that cannot be zeroed, and the uncore is explained', () => {
    const rig = bench('skylake', { faults: ['allowlist', 'dirty-start'] });
    const reading = rig.measure({ events: [FAST, 'cycles', 'ref-cycles', 'UNC_CBO_CACHE_LOOKUP.ANY_MESI', 'tsc'] });
    expect(outcomesOf(reading)).toEqual([2000n, 1000n, saying(/writing MSR 0x30b/), saying(/MSR 0x/), 1000n]);
    expect(reading.counts.map(({ code }) => code)).toEqual([undefined, undefined, 'EACCES', 'EACCES', undefined]);
    expect(reading).not.toHaveProperty('warnings');
    rig.expectRestored();
  });

  test('memory channels are counted without any MSR of the uncore, unless the socket is frozen', () => {
    const count = (faults) => outcomesOf(bench('skylake-sp', { faults }).measure({ events: [DCLK, CHA_CLOCK] }, 50));
    expect(count(['allowlist'])).toEqual([50n, saying(/allowlist/)]);
    expect(count(['allowlist', 'left-frozen'])).toEqual([saying(/MSR 0x700/), saying(/allowlist/)]);
  });

  test('a socket that can be neither unfrozen nor watched gives no count', () => {
    const overrides = allowing((address) => (address >= 0xe00 && address <= 0xe08 ? -1n : undefined));
    const rig = bench('skylake-sp', { overrides, faults: ['dead-box=uncore_imc_0', 'dead-box=uncore_imc_1'] });
    expect(rig.measure({ events: CHA_CLOCK }).counts).toMatchObject([{ code: 'EACCES', reason: saying(/0x700/) }]);
  });

  test('an unfreeze that is masked does not pass for a quiet machine', () => {
    const rig = bench('skylake-sp', { faults: ['left-frozen'], overrides: allowingAllBut({ 0x700: 1n }) });
    expect(outcomesOf(rig.measure({ events: DCLK }))).toEqual([saying(/frozen from outside/)]);
  });

  test.each([
    ['control', { 0x186: undefined, 0x187: 0n }],
    ['count', { 0x4c1: 0n, 0x4c2: undefined }],
    ['enable bit', { 0x186: 0xffffn, 0x187: 0xff03ffffn }],
    ['global enable bit', { 0x38f: ~3n }],
  ])('counters whose %s is withheld are passed over', (_, masks) => {
    const rig = bench('skylake', { overrides: allowingAllBut(masks), writes: [[0, 0x38f, 0n]] });
    const measurement = rig.start({ events: [SLOW, 'instructions:c=2'] });
    expect([0x188, 0x189].map((address) => rig.read(address) & 0x40ffffn)).toEqual([0x4000c0n, 0x4000c0n]);
    expect([0x186, 0x187, 0x38f].map((address) => rig.read(address))).toEqual([0n, 0n, 0x2_0000_000cn]);
    rig.run(1000);
    expect(measurement.stop().counts.map(({ rawValue }) => rawValue)).toEqual([1000n, 1000n]);
    rig.expectRestored();
  });

  test('a register that may not be read is tried once', () => {
    const rig = bench('zen5', { overrides: allowingAllBut({ 0xc0010206: undefined }) });
    expect(outcomesOf(rig.measure({ events: FAST }))).toEqual([2000n]);
    expect(rig.accesses.filter(({ address }) => address === 0xc0010206)).toHaveLength(1);
  });

  test('with no counter left, the refusal is the reason', () => {
    const rig = bench('knc', { overrides: allowingAllBut({ 0x28: 0n, 0x29: 0n }) });
    expect(rig.measure({ events: FAST }).counts).toMatchObject([{ code: 'EACCES', reason: 'writing 0x29 (EACCES)' }]);
  });

  test('an event that no machine can count is still said to be so', () => {
    const rig = bench('skylake', { overrides: allowingAllBut({ 0x186: 0n }) });
    const { counts } = rig.measure({ events: [SLOW, 'OFFCORE_RESPONSE'] });
    expect(counts).toMatchObject([{ value: 1000n }, { status: 'not supported', reason: saying(/filter register/) }]);
  });

  test('a masked threshold is not counted as the plain event, and costs no other', () => {
    const masks = Object.fromEntries(upTo(6).map((n) => [0xc0010200 + 2 * n, 0xffffffn]));
    const rig = bench('zen5', { overrides: allowingAllBut(masks) });
    const { counts } = rig.measure({ events: [SLOW, FAST] });
    expect(counts).toMatchObject([
      { code: 'EACCES', reason: saying(/^a write to MSR 0xc001020. of CPU 0 had no effect; an allowlist/) },
      { rawValue: 2000n },
    ]);
    rig.expectRestored();
  });

  test("a filter that is refused in a later turn does not cost the others' counts", () => {
    const rig = bench('silvermont', { overrides: allowingAllBut({ 0x1a6: 0n }) });
    const events = [SLOW, 'instructions:c=2', OFFCORE];
    expect(outcomesOf(rig.measure({ events, turn: '100ns' }))).toEqual([1000n, 1000n, 'writing 0x1a6 (EACCES)']);
    rig.expectRestored();
  });

  test.each([0x345, 0x4c1])('without MSR %d, counts are written at their first addresses', (address) => {
    const writes = [[0, 0x4c1, 0x1234_8000_0001n]];
    const rig = bench('skylake', { overrides: allowingAllBut({ [address]: undefined, 0x3f1: undefined }), writes });
    expect(rig.measure({ events: SLOW })).toMatchObject({ counts: [{ value: 1000n }] });
    expect(rig.writes().findLast((each) => each.address === 0xc1).value).toBe(0xffff_8000_0001n);
  });

  test('a stale overflow that cannot be cleared rules out its counter', () => {
    const rig = bench('skylake', { overrides: allowingAllBut({ 0x390: 2n }), writes: [[0, 0x391, 1n]] });
    const measurement = rig.start({ events: SLOW });
    expect([rig.read(0x186), rig.read(0x187)]).toEqual([0n, 0x14300c0n]);
    expect(rig.writes().filter(({ address }) => address === 0x390)).toHaveLength(3);
    measurement.stop();
  });

  test('a count that cannot be put back is a warning, and the results stand', () => {
    const rig = bench('zen5', { overrides: allowingAllBut({ 0xc0010201: 2n ** 44n }) });
    expect(rig.measure({ events: FAST })).toMatchObject({
      counts: [{ value: 2000n }],
      warnings: [saying(/^a register could not be put back: a write to MSR 0xc0010201 of CPU 0 had no effect/)],
    });
    expect(rig.read(0xc0010200)).toBe(0n);
  });

  test('sampling is refused where the interrupt bit is masked', () => {
    const rig = bench('zen5', { faults: ['allowlist'] });
    expect(() => rig.sample({ events: FAST, period: 100 })).toThrow(/had no effect/);
    rig.expectRestored();
  });
});

describe('where configuration space cannot be read past its header', () => {
  const overrides = (bus) => ({
    readPci(name, offset) {
      if (offset >= 64) throw new BusError('EACCES', 'only root reads past 64 bytes');
      return bus.readPci(name, offset);
    },
  });

  test.each([
    ['skylake', ['UNC_CLOCK.SOCKET', 'DRAM_DATA_READS'], [1000n]],
    ['skylake-sp', ['UNC_CHA_CLOCKTICKS', 'UNC_IIO_FREE_RUNNING_IOCLK', DCLK], [2000n, 4000n]],
  ])('%s counts the boxes that are in MSRs', (name, events, values) => {
    const reading = bench(name, { overrides }).measure({ events });
    expect(outcomesOf(reading)).toEqual([...values, saying(/only root/)]);
    expect(reading.counts.at(-1).code).toBe('EACCES');
  });
});

test('a missing device file is not taken for an offline CPU', () => {
  const readMsr = () => {
    throw new BusError('ENOENT', 'the msr module is not loaded');
  };
  const rig = bench('zen5', { settings: { smt: true }, overrides: () => ({ readMsr }) });
  const measurement = rig.start({ events: [FAST, 'umc_mem_clk'] });
  measurement.lap();
  for (const count of measurement.lap().counts)
    expect(count).toMatchObject({ code: 'ENOENT', reason: saying(/module/) });
  expect(rig.accesses.filter(({ cpu }) => cpu === 1)).toHaveLength(1);
});

test('an error that is not of the bus rolls back, and comes out', () => {
  const writeMsr = (bus) => (cpu, address, value) => {
    if (address === 0xc0010202 && value !== 0n) throw new RangeError('the disk is full');
    bus.writeMsr(cpu, address, value);
  };
  const rig = bench('zen5', { overrides: (bus) => ({ writeMsr: writeMsr(bus) }) });
  expect(() => rig.start({ events: [FAST, 'cycles'] })).toThrow(RangeError);
  rig.expectRestored();
});

test('a failure that lasts through the restoring is thrown, after the rest has been put back', () => {
  let isBroken = false;
  const writeMsr = (bus) => (cpu, address, value) => {
    if (isBroken && [0xc0010201, 0xc0010203].includes(address)) throw new BusError('EIO', address.toString(16));
    bus.writeMsr(cpu, address, value);
  };
  const rig = bench('zen5', { overrides: (bus) => ({ writeMsr: writeMsr(bus) }) });
  const measurement = rig.start({ events: [FAST, 'cycles'] });
  rig.run(10);
  isBroken = true;
  for (const call of ['stop', 'stop', 'read']) expect(() => measurement[call]()).toThrow('c0010203 (EIO)');
  expect([rig.read(0xc0010200), rig.read(0xc0010202)]).toEqual([0n, 0n]);
});

test('a failure in a timer restores the machine at once, and the next call reports it', () => {
  const clean = bench('zen5');
  clean.start({ events: FAST });
  const rig = bench('zen5', { faults: [`fail-access=${clean.accesses.length + 1}`] });
  const measurement = rig.start({ events: FAST });
  rig.machine.advance('1h');
  rig.expectRestored();
  for (const call of ['read', 'lap', 'stop']) expect(() => measurement[call]()).toThrow('EIO');
  expect(() => measurement.add({ events: 'no such event' })).toThrow('EIO');
});

test('a failure while `add` looks for new boxes restores the machine too', () => {
  let reads = 0;
  const failingOnce = (bus) => ({
    readPci(name, offset) {
      if (reads++ === 0) throw new BusError('EIO', 'no answer');
      return bus.readPci(name, offset);
    },
  });
  const rig = bench('skylake', { overrides: failingOnce });
  const measurement = rig.start({ events: FAST });
  expect(() => measurement.add({ events: 'DRAM_DATA_READS' })).toThrow('no answer');
  rig.expectRestored();
  expect(() => measurement.stop()).toThrow('no answer');
});

describe('a write that is dropped is made again', () => {
  const faults = ['dirty-start', 'left-frozen'];
  // Stale status is cleared for good: that of a memory channel, and the socket's.
  const isStatus = ({ offset, address }) => offset === 0xf8 || [0x701, 0x716, 0xe02].includes(address);
  const count = (events) => (rig) => outcomesOf(rig.measure({ events }, 250));
  const sample = (events) => (rig) => {
    const { sampling, samples } = rig.sample({ events, period: 200, freeze: true });
    rig.run(250);
    return [samples.length, sampling.stop()[0].value];
  };

  describe.each([
    ['zen5', 'counting', count([FAST]), [500n]],
    ['zen5', 'sampling', sample(FAST), [2, 500n]],
    ['skylake', 'counting', count([FAST, 'UNC_CLOCK.SOCKET']), [500n, 250n]],
    ['nehalem', 'sampling', sample(SLOW), [1, 250n]],
    ['skylake-sp', 'counting', count([DCLK]), [250n]],
    ['skylake-sp', 'sampling', sample(DCLK), [1, 250n]],
  ])('%s, %s', (name, _, job, expected) => {
    test.each(upTo(4))('whichever it is, of quarter %i', (quarter) => {
      const clean = bench(name, { faults });
      expect(job(clean)).toEqual(expected);
      for (let n = 1 + quarter; n <= clean.writes().length; n += 4) {
        const rig = bench(name, { faults: [...faults, `drop-write=${n}`] });
        expect(job(rig)).toEqual(expected);
        rig.expectRestored(isStatus);
      }
    });
  });

  test('twice over', () => {
    const rig = bench('zen5', { faults: ['drop-write=3', 'drop-write=4'] });
    const measurement = rig.start({ events: FAST });
    expect(rig.read(0xc0010200)).toBe(0x4300c0n);
    measurement.stop();
  });
});

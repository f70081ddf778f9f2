import { bench, EN, FAST, outcomesOf, saying, SLOW } from './rig';

const [DCLK, UCLK, PCU_CLOCK] = ['uncore_imc_0/event=0xff/', 'uncore_ubox/event=0xff/', 'uncore_pcu/event=0/'];
const SWITCHED_OFF = 'its counter was switched off or frozen from outside, or its filter was changed';
const FROZEN = "its socket's uncore was frozen from outside";
const [FREEZE_ALL, FROZEN_BIT] = [1n << 63n, 1n << 59n];
const lapsOf = (rig, measurement, ...spans) => spans.map((ns) => (rig.run(ns), outcomesOf(measurement.lap())));

describe('a switch that goes off in mid-run is set again, and only its lap is lost', () => {
  test.each([
    ['zen5', FAST, 0xc0000301, 0x3en, SWITCHED_OFF, 2000n],
    ['zen5', FAST, 0xc0000303, FROZEN_BIT, SWITCHED_OFF, 2000n],
    ['zen5', 'irperf', 0xc0010015, 0x1000000n, SWITCHED_OFF, 2000n],
    ['skylake', FAST, 0x38f, 0xffn, SWITCHED_OFF, 2000n],
    ['skylake', SLOW, 0x391, FROZEN_BIT, SWITCHED_OFF, 1000n],
    ['skylake', 'UNC_CLOCK.SOCKET', 0xe01, 0n, SWITCHED_OFF, 1000n],
    ['knc', FAST, 0x2f, 0n, SWITCHED_OFF, 2000n],
    ['skylake-sp', 'uncore_cha_0/event=0/', 0xe00, 0x100n, SWITCHED_OFF, 1000n],
    ['skylake-sp', DCLK, 0x700, FREEZE_ALL, FROZEN, 1000n],
  ])('%s, %s, MSR %d', (name, events, address, value, reason, count) => {
    const rig = bench(name);
    const measurement = rig.start({ events });
    expect(lapsOf(rig, measurement, 1000)).toEqual([[count]]);
    rig.run(500);
    rig.write(address, value);
    expect(lapsOf(rig, measurement, 500, 1000)).toEqual([[reason], [count]]);
    expect(outcomesOf(measurement.stop())).toEqual([reason]);
    rig.expectRestored();
  });

  test('by `add` too, and for the counters that are between turns', () => {
    const rig = bench('silvermont');
    const measurement = rig.start({ events: ['branches', '{instructions:c=1,instructions:c=2}'] });
    rig.write(0x38f, 0n);
    measurement.add({ events: FAST });
    // Bit 33 is that of the driver's spare counter of cycles.
    expect(rig.read(0x38f)).toBe(0x3_0000_0003n);
  });

  test('by a timer too', () => {
    const rig = bench('skylake', { faults: ['lost-enable=1s'] });
    rig.start({ events: 'UNC_CLOCK.SOCKET' });
    rig.machine.advance('3min');
    expect(rig.read(0xe01) >> 29n).toBe(1n);
  });

  test.each([
    ['skylake', ['UNC_CLOCK.SOCKET', 'UNC_ARB_TRK_REQUESTS.ALL'], [], SWITCHED_OFF],
    ['skylake-sp', [DCLK, UCLK], [], FROZEN],
    ['skylake-sp', [DCLK, UCLK], ['access-time=1us'], FROZEN],
  ])('on %s, whoever sets it does not hide the gap from another measurement', (name, [a, b], faults, reason) => {
    for (const isLater of [false, true]) {
      const rig = bench(name, { faults: [...faults, 'lost-enable=500us'] });
      const [first, early] = [rig.start({ events: a }), !isLater && rig.start({ events: b })];
      rig.machine.advance('505us');
      const second = early || rig.start({ events: b });
      expect(second.lap().counts[0].reason).toBe(isLater ? undefined : reason);
      expect(outcomesOf(first.stop())).toEqual([reason]);
    }
  });
});

test.each([
  ['zen5', [FAST], [2000n]],
  ['haswell', [FAST, SLOW], [2000n, 1000n]],
  ['skylake', [FAST, 'UNC_CLOCK.SOCKET'], [2000n, 1000n]],
  ['skylake-sp', [SLOW, DCLK, UCLK], [1000n, 1000n, 1000n]],
])('%s counts exactly after all that an earlier run can leave', (name, events, values) => {
  const rig = bench(name, { faults: ['left-frozen', 'dirty-start', 'watchdog-residue', 'stray-status'] });
  expect(outcomesOf(rig.measure({ events }))).toEqual(values);
  rig.expectRestored(({ offset, address }) => offset === 0xf8 || address === 0x716);
});

describe("another owner's freeze", () => {
  test.each([
    ['zen5', FAST, [0xc001020a, 0x430076n], [0xc0000303, FROZEN_BIT], 0xc0000300],
    ['skylake', FAST, [0x189, 0x43003cn], [0x391, FROZEN_BIT], 0x38e],
    ['skylake-sp', 'uncore_cha_0/event=0/', [0xe04, 0x400153n], [0xe00, 0x100n], 0xe00],
  ])('is left to it on %s', (name, events, counter, freeze, shownIn) => {
    const rig = bench(name, {
      writes: [
        [0, ...counter],
        [0, ...freeze],
      ],
    });
    const measurement = rig.start({ events });
    expect(lapsOf(rig, measurement, 100, 100)).toEqual([[SWITCHED_OFF], [SWITCHED_OFF]]);
    measurement.stop();
    expect(rig.read(shownIn)).toBe(freeze[1]);
  });

  test.each([
    ['zen5', 0xc0000303, 0xc0000300],
    ['skylake', 0x391, 0x38e],
  ])('that comes later is not lifted when we end, on %s', (name, set, status) => {
    const rig = bench(name);
    const measurement = rig.start({ events: FAST });
    rig.write(set, FROZEN_BIT | (1n << 3n));
    measurement.stop();
    expect(rig.read(status)).toBe(FROZEN_BIT | (1n << 3n));
  });

  test('is not what another measurement of ours has', () => {
    const rig = bench('skylake');
    const [first] = [FAST, SLOW].map((events) => rig.start({ events }));
    rig.write(0x391, FROZEN_BIT);
    expect(lapsOf(rig, first, 100, 100)).toEqual([[SWITCHED_OFF], [200n]]);
  });
});

describe("Skylake-SP's global freeze, which no register shows", () => {
  const frozenAt = (freezeNs, endNs, { events = [DCLK], ...options } = {}) => {
    const rig = bench('skylake-sp', options);
    const measurement = rig.start({ events });
    rig.run(freezeNs);
    rig.write(0x700, FREEZE_ALL);
    rig.run(endNs - freezeNs);
    return measurement.stop().counts[0].reason;
  };

  test.each([
    [0, 100],
    [1500, 1510],
    [999_950, 10 ** 6],
    [60e9 - 50, 60e9],
  ])('is seen from %i ns in a run of %i', (freezeNs, endNs) => {
    expect(frozenAt(freezeNs, endNs)).toBe(FROZEN);
  });

  test('is seen though it has been lifted again', () => {
    const rig = bench('skylake-sp');
    const measurement = rig.start({ events: DCLK });
    for (const bit of [63n, 61n]) {
      rig.run(20_000);
      rig.write(0x700, 1n << bit);
    }
    expect(lapsOf(rig, measurement, 10_000)).toEqual([[FROZEN]]);
  });

  test.each(['1ns', '100ns', '2us'])('is seen where an access takes %s', (time) => {
    const faults = [`access-time=${time}`];
    expect(frozenAt(5000, 6000, { faults })).toBe(FROZEN);
    expect(bench('skylake-sp', { faults }).measure({ events: DCLK }, 6000).counts[0].status).toBe('counted');
  });

  test.each(['333MHz', '1GHz', '2.4GHz', '4.7GHz'])('is not imagined on a clock of %s', (uncore) => {
    const rig = bench('skylake-sp', { settings: { clocks: { uncore, core: '2.1GHz' } } });
    const measurement = rig.start({ events: DCLK });
    const statuses = [0, 1, 2, 5, 3, 11, 1, 2000, 7, 99, 100, 10 ** 7, 1, 10 ** 15].map((cycles) => {
      rig.machine.advance({ cycles });
      return measurement.lap().counts[0].status;
    });
    expect(new Set(statuses)).toEqual(new Set(['counted']));
  });

  const enabled = (rig) => [0x711, 0x712, 0x713, 0x714, 0x703].map((address) => rig.read(address) === EN);

  test('is watched on the last counter of the PCU, which moves away for the events that are wanted there', () => {
    const rig = bench('skylake-sp');
    const measurement = rig.start({ events: DCLK });
    expect(enabled(rig)).toEqual([false, false, false, true, false]);
    const events = [0x60, 0x61, 0x62, 0x63].map((code) => `uncore_pcu/event=${code}/`);
    measurement.add({ events });
    expect(enabled(rig)).toEqual([false, false, false, false, true]);
    rig.run(1000);
    expect(measurement.lap().counts.map(({ runningNs }) => runningNs)).toEqual(Array(5).fill(1000n));
    measurement.remove({ events: [DCLK, ...events] });
    rig.expectRestored();
    const made = rig.accesses.length;
    rig.machine.advance('1h');
    expect(rig.accesses).toHaveLength(made);
  });

  test('leaves the counters of others alone, and a box that they have frozen', () => {
    const taken = bench('skylake-sp', { writes: [[0, 0x714, 0x400060n]] });
    taken.start({ events: DCLK });
    expect(enabled(taken)).toEqual([false, false, true, false, false]);
    const frozen = bench('skylake-sp', {
      writes: [
        [0, 0x714, 0x400060n],
        [0, 0x710, 0x100n],
      ],
    });
    const measurement = frozen.start({ events: DCLK });
    expect(enabled(frozen)).toEqual([false, false, false, false, true]);
    expect(lapsOf(frozen, measurement, 1000)).toEqual([[1000n]]);
  });

  test.each([
    ['the PCU and the UBox are dead', { faults: ['dead-box=uncore_pcu_0', 'dead-box=uncore_ubox_0'] }],
    ['every box with a clock is in use', { events: [UCLK, PCU_CLOCK, 'uncore_imc/event=0xff/', 'UNC_CHA_CLOCKTICKS'] }],
  ])('is seen when %s', (_, options) => {
    expect(frozenAt(5000, 6000, options)).toBe(FROZEN);
  });

  test.each([
    ['reprogrammed', 0x714, 0x400060n],
    ['frozen with its box', 0x710, 0x100n],
  ])('cannot be ruled out when the counter that watches is %s, and is still seen afterwards', (_, address, value) => {
    const rig = bench('skylake-sp');
    const measurement = rig.start({ events: DCLK });
    rig.write(address, value);
    expect(lapsOf(rig, measurement, 5000, 5000)).toEqual([[saying(/the counter that watched/)], [5000n]]);
    rig.write(0x700, FREEZE_ALL);
    expect(lapsOf(rig, measurement, 5000)).toEqual([[FROZEN]]);
  });

  test('of one socket costs neither the other nor the cores', () => {
    const rig = bench('skylake-sp', { settings: { sockets: 2 } });
    const measurement = rig.start({ events: [DCLK, FAST], per: 'socket' });
    rig.write(0x700, FREEZE_ALL, 1);
    expect(lapsOf(rig, measurement, 1000)).toEqual([[1000n, FROZEN, 2000n, 2000n]]);
  });
});

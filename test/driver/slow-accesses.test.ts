import { sum, upTo } from '../support/numbers';
import { bench, FAST, outcomesOf, SLOW } from './rig';

const faults = ['access-time=1us'];
const lengthsOf = ({ spans }) => spans.map(({ fromNs, toNs }) => toNs - fromNs);

test.each([
  ['zen5', [FAST, SLOW, 'tsc', 'umc_mem_clk'], [2n, 1n, 1n, 1n]],
  ['skylake-sp', [FAST, 'uncore_imc/event=0xff/', 'UNC_CHA_CLOCKTICKS'], [2n, 1n, 1n]],
])('on %s every counter covers the same length of time, and is exact over it', (name, events, rates) => {
  const { counts, elapsedNs } = bench(name, { settings: { cores: 2 }, faults }).measure({ events }, 100_000);
  expect(counts.map(({ value }) => value)).toEqual(rates.map((rate) => 2n * rate * elapsedNs));
  for (const count of counts) {
    expect([lengthsOf(count), count.spans.map(({ box }) => box)]).toEqual([[elapsedNs, elapsedNs], count.boxes]);
    expect([count.enabledNs, count.runningNs]).toEqual([2n * elapsedNs, 2n * elapsedNs]);
  }
});

test("a span's ends are the moments of the reads, in PCI space those of the low dword", () => {
  const rig = bench('skylake-sp', { faults });
  const moments = { 0xd0: [], 0x309: [] };
  rig.machine.traffic.subscribe(
    ({ kind, offset, address, timeNs }) => kind === 'read' && moments[offset ?? address]?.push(timeNs),
  );
  const measurement = rig.start({ events: ['uncore_imc_0/event=0xff/', FAST] });
  const last = () => [moments[0xd0].at(-1), moments[0x309].at(-1)];
  const from = last();
  rig.run(5000);
  measurement.read();
  const spans = measurement.read().counts.map((count) => count.spans[0]);
  expect([spans.map(({ fromNs }) => fromNs), spans.map(({ toNs }) => toNs)]).toEqual([from, last()]);
});

test('an event that is added is not scaled, and the others lose nothing', () => {
  const rig = bench('zen5', { faults });
  const measurement = rig.start({ events: FAST });
  rig.run(1000);
  measurement.add({ events: SLOW });
  rig.run(1000);
  const { counts } = measurement.stop();
  expect(counts.map(({ rawValue }) => rawValue)).toEqual([2n * lengthsOf(counts[0])[0], lengthsOf(counts[1])[0]]);
  expect(counts.map(({ value }) => value)).toEqual(counts.map(({ rawValue }) => rawValue));
});

test('the time between two turns is not taken for running time', () => {
  const events = upTo(4).map((n) => `instructions:c=${n + 1}`);
  const rig = bench('silvermont', { faults, workload: { ipc: 4 } });
  const { counts } = rig.measure({ events, turn: '100us' }, 10 ** 6);
  for (const { rawValue, runningNs, value, enabledNs, spans } of counts)
    expect([rawValue, value, spans]).toEqual([runningNs, enabledNs, undefined]);
  expect(sum(counts.map(({ runningNs }) => runningNs))).toBeLessThan(2n * counts[0].enabledNs);
});

test('nor is the time in which a saturating counter is zeroed', () => {
  const [count] = bench('zen5', { faults, workload: { events: { 'umc_cas_cmd.rd': 200 } } }).measure(
    { events: 'amd_umc_0/umc_cas_cmd.rd/' },
    10 ** 12,
  ).counts;
  expect(count.runningNs).toBeLessThan(count.enabledNs);
  expect([count.rawValue, count.value]).toEqual([200n * count.runningNs, 200n * count.enabledNs]);
});

test('an event that was removed for a while has no span', () => {
  const rig = bench('zen5');
  const measurement = rig.start({ events: [FAST, SLOW] });
  for (const change of ['remove', 'add', 'read']) {
    rig.run(100);
    measurement[change]({ events: SLOW });
  }
  rig.run(100);
  const { counts } = measurement.stop();
  expect(counts.map(({ value, spans }) => [value, spans])).toEqual([
    [800n, [{ box: 'cpu_0', fromNs: 0n, toNs: 400n }]],
    [300n, undefined],
  ]);
});

test('a counter that is taken between the plan and its first write is left to its new owner', () => {
  const rig = bench('zen5', { settings: { cores: 2 }, faults });
  const thief = rig.machine.traffic.subscribe(({ kind }) => {
    if (kind !== 'write') return;
    rig.write(0xc0010200, 0x430076n, 1);
    thief.unsubscribe();
  });
  const { counts, elapsedNs } = rig.measure({ events: FAST });
  expect([counts[0].value, rig.read(0xc0010200, 1)]).toEqual([4n * elapsedNs, 0x430076n]);
  expect(rig.writes().filter(({ cpu, address }) => cpu === 1 && address === 0xc0010200)).toEqual([]);
});

describe('timers that come too late', () => {
  const stalled = (bus) => ({ clock: { nowNs: () => bus.clock.nowNs(), scheduler: bench('knc').bus.clock.scheduler } });
  const after = (span, events) => {
    const rig = bench('zen5', { overrides: stalled, workload: { events: { 'umc_cas_cmd.rd': 200 } } });
    const measurement = rig.start({ events });
    rig.machine.advance(span);
    return outcomesOf(measurement.stop());
  };

  test('lose a count that may have wrapped', () => {
    // 2^48 events, at 15 in each cycle of 10 GHz, take 1,876.5 s.
    expect([after('1876s', FAST), after('1877s', FAST)]).toEqual([
      [3_752_000_000_000n],
      ['its counter was read too late to rule out a wrap'],
    ]);
  });

  test('lose one that saturates only if it has', () => {
    const events = 'amd_umc_0/umc_cas_cmd.rd/';
    // From its start at 2^44, the count reaches 2^48 after 1,319.4 s.
    expect([after('1319s', events), after('1320s', events)]).toEqual([
      [263_800_000_000_000n],
      ['its counter saturated before it was read'],
    ]);
  });
});

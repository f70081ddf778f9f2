import fc from 'fast-check';
import { merge, Subject } from 'rxjs';
import { openDriver } from '../../index';
import { sum } from '../support/numbers';
import { fewerRuns, startSampling, truthSince, watch } from './rig';
import { build, expectUntouched, presetNames, presets, runsOn, scenarios } from './scenarios';

const FLOPS = 'fp_ret_sse_avx_ops.all';

test.each(presetNames)('%s: each CPU gives one sample for each whole period, and the machine is restored', (name) => {
  const { sampled, longPeriods, units } = presets[name];
  const events = fc.subarray(sampled, { minLength: 1, maxLength: Math.min(sampled.length, units[0].fit) });
  const periods = fc.oneof(fc.bigInt(1n, 40n), fc.bigInt(1n, 10n ** 9n), longPeriods);
  // An erratum keeps these parts from interrupting as often, or as exactly, as they might be asked to.
  const isCoarse = /nehalem|haswell|broadwell/.test(name);
  fc.assert(
    fc.property(
      scenarios(name),
      events,
      periods.map((period) => (isCoarse ? period + 64n : period)),
      fc.bigInt(1n, 12n),
      fc.boolean(),
      (scenario, events, period, n, freeze) => {
        const machine = build(scenario);
        const cpus = scenario.request.cpus ?? machine.bus.onlineCpus();
        const truths = cpus.map((cpu) => truthSince(machine, events, { cpus: [cpu] }));
        const { sampling, samples } = startSampling(machine.bus, { events, period, cpus, freeze });
        machine.advance({ ns: (n * period) / 16n + 1n });
        const delivered = [...samples];
        const totals = sampling.stop();
        expect(samples).toHaveLength(delivered.length);
        const counts = truths.map((truth) => truth());
        events.forEach((event, index) => {
          const truth = counts.map((each) => each[index]);
          const seen = cpus.map((cpu) => delivered.filter((each) => each.cpu === cpu && each.event === event));
          expect(seen.map(({ length }) => BigInt(length))).toEqual(truth.map((count) => count / period));
          expect(totals[index]).toMatchObject({
            value: sum(truth),
            samples: sum(truth.map((count) => count / period)),
          });
          // A sample is late by less than one cycle's events.
          const overshoots = seen.flatMap((each) => each.map(({ count }, k) => count - BigInt(k + 1) * period));
          expect(overshoots.filter((events) => events < 0n || events >= 32n)).toEqual([]);
        });
        expectUntouched(machine, scenario);
      },
    ),
    runsOn(name),
  );
});

test('merged FLOPs are sampled at the moment that each period ends', () => {
  const machine = build({ workload: 'dgemm' });
  const { samples } = startSampling(machine.bus, { events: FLOPS, period: 96_000 });
  machine.advance('3us');
  expect(samples.map(({ timeNs, count }) => [timeNs, count])).toEqual(
    [1n, 2n, 3n].map((n) => [n * 1000n, n * 96_000n]),
  );
});

test('stray interrupts add no sample and lose no event', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(300), fc.nat(2))), fc.boolean(), (strays, freeze) => {
      const machine = build({ workload: { ipc: 1 } });
      const stray = new Subject();
      const { bus } = watch(machine.bus, { pmi: merge(machine.bus.pmi, stray) });
      const { sampling, samples } = startSampling(bus, { events: 'instructions', period: 100, freeze });
      for (const [cycles, cpu] of strays) {
        machine.advance({ cycles });
        stray.next({ cpu });
      }
      const total = strays.reduce((cycles, [more]) => cycles + more, 0);
      expect(sampling.stop()[0].value).toBe(BigInt(total));
      expect(samples.map(({ count }) => Number(count))).toEqual(
        Array.from({ length: Math.floor(total / 100) }, (_, n) => 100 * (n + 1)),
      );
    }),
    fewerRuns(2),
  );
});

test('a measurement beside it stays exact', () => {
  const machine = build({ workload: { ipc: 2 } });
  const measurement = openDriver(machine.bus).start({ events: ['cycles'] });
  const { sampling } = startSampling(machine.bus, { events: 'instructions', period: 77, freeze: true });
  machine.advance('1us');
  expect(sampling.stop()[0]).toMatchObject({ value: 6000n, samples: 77n });
  expect(measurement.stop().counts[0].value).toBe(3000n);
});

test('a failure of any one access restores the machine', () => {
  const scenario = { workload: 'dgemm', writes: [[0, 0x834, 0x10400n]] };
  const run = (failAt) => {
    const machine = build(scenario);
    const { bus, accesses } = watch(machine.bus, { failAt });
    let outcome;
    try {
      const { sampling } = startSampling(bus, { events: [FLOPS, 'cycles'], period: 4000, freeze: true });
      machine.advance('100ns');
      outcome = sampling.stop()[0].value;
    } catch (error) {
      outcome = error.message;
    }
    expect([9600n, 'injected (EIO)']).toContain(outcome);
    expectUntouched(machine, scenario);
    return accesses;
  };
  run(-1).forEach((_, failAt) => run(failAt));
});

test.each([
  ['reprogrammed', 0xc0010200, 0x430076n, /another owner/],
  ['switched off with all the others', 0xc0000301, 0n, /switched off/],
  ['switched off alone', 0xc0000301, 0x3en, /switched off/],
])('a counter that is %s from outside fails the run', (_, address, value, message) => {
  const machine = build({});
  const { sampling } = startSampling(machine.bus, { events: ['instructions', 'cycles'], period: 1000 });
  machine.bus.writeMsr(0, address, value);
  machine.advance('1us');
  expect(() => sampling.stop()).toThrow(message);
});

test.each([
  [{ events: 'umc_mem_clk', period: 10 }, /do not interrupt/],
  [{ events: 'cycles', period: 0 }, /period/],
  [{ events: 'r103,r203,r403,cycles', period: 10 }, /do not fit/],
])('%j is refused with no write', (request, message) => {
  const { bus, writes } = watch(build({}).bus);
  expect(() => openDriver(bus).sample(request)).toThrow(message);
  expect(writes()).toEqual([]);
});

import { bench, FAST, outcomesOf, saying } from './rig';

const [DCLK, UCLK] = ['uncore_imc_0/event=0xff/', 'uncore_ubox/event=0xff/'];
const FROZE = 'the hardware froze the counters from each overflow until its handler ran';

test.each([
  ['skylake', 'UNC_CLOCK.SOCKET', 'uncore_arb/event=0x85/'],
  ['skylake-sp', UCLK, 'uncore_imc_0/event=0x10/'],
])("on %s one box's overflow freezes the others, which say so, and not the cores", (name, busy, quiet) => {
  const rig = bench(name, { faults: ['late-pmi=30ns'], workload: { cpus: 'none' } });
  const { sampling } = rig.sample({ events: [busy, quiet, FAST], period: 100, freeze: true });
  rig.run(150);
  expect(sampling.stop().map(({ missed }) => missed)).toEqual([FROZE, FROZE, undefined]);
});

test("the freeze detector leaves the freeze of an overflow to the handler, and lifts another's", () => {
  const unfreezes = (faults, period) => {
    const rig = bench('skylake-sp', { faults });
    rig.sample({ events: [DCLK, FAST], period });
    const made = rig.writes().length;
    rig.run(10_000);
    return rig
      .writes()
      .slice(made)
      .filter(({ address }) => address === 0x700).length;
  };
  expect([unfreezes(['late-pmi=1ms'], 100), unfreezes(['late-pmi=1ms', 'lost-enable=7us'], 12_000)]).toEqual([0, 2]);
});

test.each([
  [[], 20_000n],
  [['access-time=100ns'], saying(/frozen/)],
])(
  "a measurement that starts beside Skylake-SP's sampling is exact, or knows that it is not (%j)",
  (faults, outcome) => {
    const rig = bench('skylake-sp', { faults });
    rig.sample({ events: DCLK, period: 15_000 });
    const measurement = rig.start({ events: UCLK });
    rig.run(20_000);
    expect(outcomesOf(measurement.stop())).toEqual([outcome]);
  },
);

test('a CPU that goes offline during discovery is not asked again', () => {
  const rig = bench('skylake', { settings: { cores: 2 }, faults: ['access-time=1us', 'cpu-offline=0@500ns'] });
  const reading = rig.measure({ events: [FAST, 'UNC_CBO_CACHE_LOOKUP.ANY_MESI'], per: 'cpu' });
  expect(reading.counts.map(({ status }) => status)).toEqual(['not counted', 'counted', 'counted']);
  expect(rig.accesses.filter(({ cpu }) => cpu === 0)).toHaveLength(1);
});

test('the aliases are tried on a CPU that is measured', () => {
  const rig = bench('skylake', { settings: { cores: 2 } });
  rig.measure({ events: FAST, cpus: [1] });
  expect(rig.accesses.filter(({ cpu }) => cpu === 0)).toEqual([]);
});

test('sampling tells of the registers that it could not put back', () => {
  const rig = bench('zen5', { settings: { cores: 2 }, faults: ['cpu-offline=1@50ns'] });
  const { sampling } = rig.sample({ events: FAST, period: 1000 });
  rig.run(100);
  expect(sampling.stop()[0].warnings).toEqual([saying(/could not be put back: CPU 1 has gone offline/)]);
});

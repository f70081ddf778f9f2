import { bench, FAST, SLOW } from './bench';

const [DCLK, OFFCORE] = ['uncore_imc_0/event=0xff/', 'cpu/event=0xb7,umask=1,offcore_rsp=0x10001/'];
const CROWD = [SLOW, 'instructions:c=2', 'cycles:c=1', 'branches'];
const slow = { faults: ['access-time=100ns'] };

/** On a host each access is a system call, so these are budgets: the accesses that each step makes today, and must not exceed. */
test.each([
  ['zen5', {}, [FAST, 'tsc'], SLOW, [15, 0, 5, 16, 18, 14]],
  ['zen5', slow, [FAST, 'umc_mem_clk'], 'l3_lookup_state', [55, 0, 8, 20, 19, 31]],
  ['silvermont', {}, [...CROWD, FAST], 'tsc', [31, 38, 7, 1, 1, 32]],
  ['silvermont', slow, [...CROWD, FAST], 'cycles', [43, 54, 7, 34, 32, 32]],
  ['haswell', { settings: { smt: true } }, [SLOW, OFFCORE, 'OFFCORE_RESPONSE'], 'r81d0', [76, 0, 30, 54, 42, 56]],
  ['skylake', {}, ['UNC_CLOCK.SOCKET', 'DRAM_DATA_READS'], 'UNC_CBO_CACHE_LOOKUP.ANY_MESI', [26, 0, 4, 20, 21, 20]],
  ['skylake', { faults: ['allowlist', 'tfa-pmc3'] }, [FAST, 'ref-cycles'], 'UNC_CLOCK.SOCKET', [61, 0, 14, 3, 0, 14]],
  ['skylake-sp', {}, [DCLK, 'UNC_CHA_CLOCKTICKS'], FAST, [99, 6, 14, 23, 23, 71]],
  ['skylake-sp', slow, [DCLK], 'UNC_P_CLOCKTICKS', [80, 0, 9, 54, 30, 28]],
  ['skylake-sp', { faults: ['lockdown'] }, [DCLK], 'UNC_IIO_CLOCKTICKS', [33, 0, 0, 28, 0, 0]],
])('counting on %s (%#): start, run, read, add, remove and stop', (name, options, events, added, budgets) => {
  const rig = bench(name, options);
  let measurement;
  const steps = [
    () => (measurement = rig.start({ events, turn: '20us' })),
    () => rig.run(50_000),
    () => measurement.read(),
    () => measurement.add({ events: added }),
    () => measurement.remove({ events: added }),
    () => measurement.stop(),
  ];
  expectWithin(rig, steps, budgets);
});

test.each([
  ['zen5', {}, [FAST], true, [31, 44, 24]],
  ['nehalem', {}, [SLOW], true, [34, 32, 23]],
  ['nehalem', { faults: ['foreign-nmi'] }, [SLOW], false, [27, 22, 21]],
  ['skylake', {}, [SLOW, 'UNC_CLOCK.SOCKET'], false, [78, 36, 47]],
  ['knc', {}, [FAST], true, [16, 36, 18]],
  ['skylake-sp', {}, [DCLK], false, [149, 35, 48]],
])('sampling on %s (%#): start, run and stop', (name, options, events, freeze, budgets) => {
  const rig = bench(name, options);
  let run;
  const steps = [
    () => (run = rig.sample({ events, period: 2000, freeze })),
    () => rig.run(2500),
    () => run.sampling.stop(),
  ];
  expectWithin(rig, steps, budgets);
});

/** Once the last step is over, nothing more may follow. */
function expectWithin(rig, steps, budgets) {
  const costs = [...steps, () => rig.machine.advance('1h')].map((step) => (step(), rig.accesses.splice(0).length));
  costs.forEach((cost, n) => expect(cost).toBeLessThanOrEqual(budgets[n] ?? 0));
}

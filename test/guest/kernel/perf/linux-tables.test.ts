import { upTo } from '../../../support/numbers';
import { branches, CACHE, cycles, errorOf, host } from './host';

// Linux 6.1's `amd_hw_cache_event_ids_f17h` and `skl_hw_cache_event_ids`, a word for each cache. A code opens (y), 0
// gives ENOENT (N), and -1 gives EINVAL (I).
test.each([
  ['zen5', 'yyNNyN yyIINN NNNNNN yyNNNN yyIIII yyIIII NNIIII'],
  ['skylake', 'yyyNNN NyIINN yyyyNN yyyyNN yyIIII yyIIII yyyyNN'],
])('the generic cache events of %s', (machine, table) => {
  const perf = host(machine);
  const letter = (config) =>
    ({ none: 'y', ENOENT: 'N', EINVAL: 'I' })[errorOf(() => perf.open({ type: CACHE, config, disabled: 1 }))];
  const words = upTo(7).map((cache) =>
    upTo(6)
      .map((kind) => letter(cache | ((kind >> 1) << 8) | ((kind & 1) << 16)))
      .join(''),
  );
  expect(words.join(' ')).toBe(table);
});

test('power counts 2^32 to the joule, past the wraps of its register', () => {
  const perf = host();
  const files = ['events/energy-pkg', 'events/energy-pkg.scale', 'events/energy-pkg.unit', 'cpumask'];
  expect(files.map((file) => perf.text(`/sys/devices/power/${file}`))).toEqual([
    'event=0x02',
    '2.3283064365386962890625e-10',
    'Joules',
    '0',
  ]);
  const attr = { type: perf.typeOf('power'), config: 2 };
  const event = perf.open(attr, { cpu: 3 });
  perf.sleep('1s');
  // Skylake's unit is 2^-14 joules, so the register wraps after 2^18.
  const watts = Number(perf.machine.bus.readMsr(0, 0x611)) / 2 ** 14;
  perf.sleep('19999s');
  expect(watts * 20_000).toBeGreaterThan(2 ** 18);
  expect(event.count() / 2 ** 32 / 20_000).toBeCloseTo(watts, 3);
  const refused = [[attr], [{ ...attr, config: 9 }, { cpu: 0 }], [{ ...attr, period: 9 }, { cpu: 0 }]];
  expect(refused.map((each) => errorOf(() => perf.open(...each)))).toEqual(Array(3).fill('EINVAL'));
});

test('a core sleeps in C6 while none of its threads runs', () => {
  const perf = host('skylake', { workload: { cpus: '0' } });
  expect(['cstate_core', 'cstate_pkg'].map((pmu) => perf.text(`/sys/devices/${pmu}/cpumask`))).toEqual(['0-3', '0']);
  const events = [4, 5].map((cpu) => perf.open({ type: perf.typeOf('cstate_core'), config: 2 }, { cpu }));
  perf.sleep('1ms');
  expect(events.map((event) => event.count())).toEqual([0, 4e6]);
});

test.each([0x1_2345, 0x2_06a7])('the signature %d changes nothing about the PMUs', (signature) => {
  const perf = host({ extends: 'skylake', signature });
  const event = perf.open(cycles);
  perf.sleep('1ms');
  expect([event.count(), perf.text('/sys/devices/cpu/caps/pmu_name')]).toEqual([4e6, 'skylake']);
});

test('an event that only joins the queue costs no register access', () => {
  const perf = host();
  upTo(5).forEach(() => perf.open(branches));
  let accesses = 0;
  perf.machine.traffic.subscribe(() => accesses++);
  const events = upTo(1995).map(() => perf.open(branches));
  expect(accesses).toBe(0);
  perf.sleep('4ms');
  expect(events.slice(0, 4).map((event) => event.count())).toEqual([4e6, 2e6, 0, 0]);
});

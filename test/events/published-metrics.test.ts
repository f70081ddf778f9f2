import { join } from 'node:path';
import { createMachine, encodeEvent, openDriver } from '../../index';
import { scratchFolder } from '../support/cli';
import { crossCheck, sharedFolder } from '../support/shared';

const save = scratchFolder();

function measure(settings, metrics, { eventsFiles = undefined, cpus = undefined } = {}) {
  const machine = createMachine({ cores: 2, ...settings }, { workload: { ipc: 1.5 } });
  const measurement = openDriver(machine.bus, { eventsFiles }).start({ metrics, cpus });
  machine.advance('1ms');
  return measurement.stop();
}
const valuesOf = (reading) => reading.metrics.map(({ value }) => value);

test.each([
  ['#num_cpus_online', 8],
  ['#num_cpus', 8],
  ['#num_cores', 4],
  ['#num_packages + #num_dies', 4],
  ['#SMT_on', 1],
  ['#core_wide', 0],
  ['#slots', 4],
  ['#has_pmem', 0],
  ['#SYSTEM_TSC_FREQ', 2.1e9],
  ['1 if has_event(cpu@event\\=0x3c@) & 1 - has_event(NO_SUCH.EVENT) else 0', 1],
  ['7 if strcmp_cpuid_str(GenuineIntel\\-6\\-55\\-[0-4]) else 0', 7],
  ['7 if strcmp_cpuid_str(GenuineIntel\\-6\\-5E) else 0', 0],
])('on one CPU of a small Skylake-SP, %s is %d', (formula, value) => {
  expect(valuesOf(measure({ extends: 'skylake-sp' }, `x = ${formula}`, { cpus: [0] }))).toEqual([value]);
});

test('the events of a branch that the machine rules out are not counted', () => {
  const formula = 'x = NO_SUCH.EVENT if has_event(NO_SUCH.EVENT) else branches if #smt_on else instructions';
  const countedWith = (smt) => measure({ extends: 'skylake', smt }, formula).counts.map(({ event }) => event);
  expect([countedWith(true), countedWith(false)]).toEqual([['branches'], ['instructions']]);
});

test("Intel's metric files load, with their aliases, constants and modifiers", () => {
  const metric = (MetricName, Formula, events, more = {}) => ({
    MetricName,
    Formula,
    Events: events.map((Name, index) => ({ Name, Alias: 'ab'[index] })),
    Constants: [{ Name: 'HYPERTHREADING_ON', Alias: 'smt_on' }],
    ...more,
  });
  const Metrics = [
    metric('Busy', '100 * a / ( b / 2 if smt_on else b )', ['INST_RETIRED.ANY_P:c1', 'CPU_CLK_UNHALTED.THREAD'], {
      UnitOfMeasure: 'percent',
    }),
    metric('Mesh', 'a / 1000000000 / DURATIONTIMEINSECONDS', ['UNC_CHA_CLOCKTICKS:one_unit']),
    metric('Reads', 'a + b', ['UNC_CHA_TOR_INSERTS.IA_MISS:filter1=0x40433', 'INST_RETIRED.ANY_P:SUP']),
  ];
  const eventsFiles = [save('metrics.json', JSON.stringify({ Header: {}, Metrics }))];
  const reading = measure({ extends: 'skylake-sp', sockets: 1, smt: false }, 'Busy,Mesh,Reads', { eventsFiles });
  expect(reading.metrics.slice(0, 2)).toMatchObject([{ value: 100, unit: '%' }, { value: 2.4 }]);
  expect(reading.counts.slice(-2).map(({ expression }) => encodeEvent('skylake-sp', expression))).toMatchObject([
    { config: 0x2135n, config1: 0x40433n << 32n },
    { config: 0xc0n, usr: false, os: true },
  ]);
});

test("a file's metric takes the place of the built-in one, unless the part cannot compute it", () => {
  const list = [
    { MetricName: 'tma_retiring', MetricExpr: 'min(0.25, cycles)', ScaleUnit: '100%' },
    { MetricName: 'ipc', MetricExpr: 'NO_SUCH.EVENT / cycles' },
  ];
  const eventsFiles = [save('linux.json', JSON.stringify(list))];
  const { metrics } = measure({ extends: 'skylake', smt: false }, 'ipc,TopdownL1', { eventsFiles });
  expect(metrics.slice(0, 2)).toMatchObject([{ value: 1.5 }, { metric: 'tma_retiring', value: 25 }]);
  expect(metrics.slice(1).reduce((sum, { value }) => sum + value, 0)).toBeCloseTo(100);
});

test('a free-running event of a list never becomes event 0 of a programmable counter', () => {
  const entry = { Unit: 'IIO', EventCode: '0x00', UMask: '0x00', Counter: '0', CounterType: 'FREERUN' };
  const list = [
    { ...entry, EventName: 'UNC_IIO_NEW_FREERUN' },
    { EventName: 'OTHER', EventCode: '1' },
  ];
  const eventsFiles = [save('free.json', JSON.stringify(list))];
  expect(() => encodeEvent('skylake-sp', 'UNC_IIO_NEW_FREERUN', { eventsFiles })).toThrow('no such free-running');
});

crossCheck("a list's offcore events keep its values under their older names too", () => {
  const eventsFiles = [join(sharedFolder, 'vendor/intel-perfmon/CLX/events/cascadelakex_core.json')];
  const name = 'OFFCORE_RESPONSE:request=DEMAND_RFO:response=L3_HIT.SNOOP_HIT_WITH_FWD:u';
  expect(encodeEvent('skylake-sp', name, { eventsFiles })).toMatchObject({ config1: 0x8_007c_0002n, os: false });
});

test("Linux's spelling of a PCU term, and its counter for an unlisted ARB event", () => {
  expect(encodeEvent('skylake-sp', 'uncore_pcu/event=0x80,occ_edge_det=1/').config).toBe(0x8000_0080n);
  expect(encodeEvent('skylake', 'uncore_arb/event=0x83,umask=1/').counters).toEqual([0]);
});

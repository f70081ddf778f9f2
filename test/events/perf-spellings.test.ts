import { encodeEvent } from '../../index';
import { pmulab } from '../support/cli';
import { exec, execTest } from '../support/exec';

const messageOf = (machine, text) => pmulab(`encode --machine ${machine}`, text).err.join('\n');

const MODIFIED = 'kh uh ukh pp P S D W Db uIe HG kppp'.split(' ').map((flags) => `instructions:${flags}`);
const withTerms = (terms) => terms.split(' ').map((term) => `cpu/event=0xc4,${term}/u`);
const TERMS = withTerms('period=1000 percore config2=0 metric-id=a');
const RECORD_TERMS = withTerms(
  'freq=99 time=1 call-graph=fp stack-size=8 max-stack=4 no-inherit inherit overwrite aux-output',
);
const CACHES =
  'l1-d l1-d-miss L1-data-read-misses l1d-write L1-instruction-miss d-tlb-store-miss Data-TLB-refs i-tlb-miss L2-loads bpu-miss btb node-read'.split(
    ' ',
  );

/** The attributes that `perf stat -vv` prints for each event. It leaves out those that are 0. */
function attributesOf(events) {
  const { stderr } = exec('--machine skylake --workload mixed', [
    'perf',
    'stat',
    '-vv',
    '-C',
    '0',
    '-e',
    events.join(),
    'true',
  ]);
  return stderr
    .split('perf_event_attr:')
    .slice(1)
    .map((text) =>
      Object.fromEntries([...text.matchAll(/^ {2}(\w+) +(\w+)/gm)].map(([, key, value]) => [key, Number(value)])),
    );
}

execTest('perf')('modifiers, terms and the names of caches mean what they mean to perf', () => {
  const events = [...MODIFIED.filter((text) => !/[pPb]/.test(text.slice(13))), ...TERMS, ...CACHES];
  const attributes = attributesOf(events);
  expect(attributes).toHaveLength(events.length);
  // `perf_event.h`: a cache event's config has a byte each for the cache, the operation and the result.
  const cacheName = (config) =>
    `${'L1-dcache L1-icache LLC dTLB iTLB branch node'.split(' ')[config & 0xff]}-${['load', 'store'][(config >> 8) & 0xff]}${config >> 16 ? '-misses' : 's'}`;
  events.forEach((text, index) => {
    const { type = 0, config = 0, exclude_user: noUser, exclude_kernel: noKernel } = attributes[index];
    const same = encodeEvent(
      'skylake',
      { 0: 'instructions', 3: cacheName(config), 4: `r${config.toString(16)}` }[type],
    );
    const { config: ours, config1, usr, os } = encodeEvent('skylake', text);
    expect([text, ours, config1, usr, os]).toEqual([text, same.config, same.config1, !noUser, !noKernel]);
  });
});

test.each(RECORD_TERMS)('%s, which only perf record takes, counts with a note', (text) => {
  expect(encodeEvent('skylake', text)).toMatchObject({
    config: 0xc4n,
    notes: [expect.stringContaining('has no effect')],
  });
});

test.each(MODIFIED)('%s counts instructions', (text) => {
  for (const machine of ['skylake', 'zen5']) expect(encodeEvent(machine, text).config).toBe(0xc0n);
});

test.each([
  // libpfm4's tables for Zen 5, which are newer than the packaged library.
  ['zen5', 'amd64_fam1ah_zen5_l3::UNC_L3_REQUESTS:L3_MISS', 'amd_l3', 0x104n],
  ['zen5', 'amd64_fam1ah_zen5_l3::UNC_L3_REQUESTS', 'amd_l3', 0xff04n],
  ['zen5', 'RETIRED_FP_OPS_BY_TYPE:SCALAR_NONE:VECTOR_ADD', 'cpu', 0x100an],
  ['zen5', 'perf::PERF_COUNT_HW_INSTRUCTIONS', 'cpu', 0xc0n],
  ['zen5', 'perf_raw::r1c2', 'cpu', 0x1c2n],
  // Linux's `events/intel/core.c` and `uncore_snbep.c`.
  ['skylake', 'perf::PERF_COUNT_HW_CACHE_L1D:READ:MISS', 'cpu', 0x151n],
  ['skylake', 'topdown-fetch-bubbles', 'cpu', 0x19cn],
  ['skylake-sp', 'imc_2/cas_count_read/', 'uncore_imc_2', 0x304n],
  ['skylake-sp', 'uncore_imc*/cas_count_write/', 'uncore_imc', 0xc04n],
])('on %s, %s is known', (machine, text, pmu, config) => {
  expect(encodeEvent(machine, text)).toMatchObject({ pmu, config });
});

test.each([
  ['cycles:pp', ':p has no effect: precise sampling'],
  ['cycles:D', ':D has no effect'],
  ['cycles/period=5/', 'period has no effect'],
  ['cycles:e', 'not what perf calls exclusive'],
  ['cycles:h', ':h alone counts nothing'],
  ['cycles:G', 'no guest or host filter'],
  ['cycles/cpu=1/', 'with -C'],
  ['cycles/config2=1/', 'no register of cpu takes config2'],
  ['task-clock', 'is a software event'],
  ['sched:sched_switch', 'names a tracepoint'],
  ['stalled-cycles-backend', 'is not mapped to an event of this part'],
  ['BR_INST_RETIRED:RD', "unknown unit mask or modifier 'RD'"],
])('%s is explained', (text, message) => {
  expect(messageOf('skylake', text)).toContain(message);
});

test("stat counts the rest of a list that has the kernel's events in it, in the order given", () => {
  const events =
    "task-clock,{cycles,cs,instructions}:W,mem:0x1000/8:w,duration_time,g{cycles:u,cycles/name='a,b'/},bus-cycles";
  const { status, json, err } = pmulab('stat --machine zen5 --workload {"ipc":2} -C 0 -j --duration 1ms -e', events);
  expect([status, err]).toEqual([0, []]);
  expect(json.map((line) => [line.event, line['counter-value']])).toEqual([
    ['task-clock', '<not supported>'],
    ['cycles:W', '3000000'],
    ['cs:W', '<not supported>'],
    ['instructions:W', '6000000'],
    ['mem:0x1000/8:w', '<not supported>'],
    ['duration_time', '1000000'],
    ['cycles:u', '3000000'],
    ['a,b', '3000000'],
    ['bus-cycles', '<not supported>'],
  ]);
  expect(pmulab('stat --machine zen5 -e task-clock')).toMatchObject({
    status: 2,
    err: [expect.stringContaining('software')],
  });
});

test("sample refuses an event's own period, which it would not use", () => {
  expect(pmulab('sample --machine zen5 -e cycles/period=5/')).toMatchObject({
    status: 2,
    err: [expect.stringContaining('-c')],
  });
});

test.each([
  ['zen5', 'cylces', 'cycles'],
  ['skylake', 'MEM_LOAD_RETIERD.L3_MISS', 'MEM_LOAD_RETIRED.L3_MISS'],
  ['skylake', 'mem-load-retired-l3-miss', 'MEM_LOAD_RETIRED.L3_MISS'],
  ['skylake', 'MEM_LOAD_RETIRED.L4_MISS', undefined],
  ['skylake', 'MEM_LOAD_RETIRED.L3_HITM', undefined],
  ['skylake', 'UOPS_DISPATCHED_PORT:PORT_9', undefined],
  ['skylake', 'UNC_M_CAS_COUNT.RD', undefined],
  ['zen5', 'INST_RETIRED.ANY', undefined],
  ['zen5', 'UNC_L3_MISS_LATENCY', undefined],
])('on %s, the suggestion for %s is %s', (machine, text, name) => {
  expect(messageOf(machine, text)).toContain('unknown');
  expect(/did you mean '(.*)'/.exec(messageOf(machine, text))?.[1]).toBe(name);
});

// perf's `expr.y`: d_ratio gives 0 for a divisor of 0, where `/` gives no value.
test('d_ratio(a, 0) is 0', () => {
  const { json } = pmulab('stat --machine zen5 -C 0 -j -M', 'a = 1 + d_ratio(cycles, 0), b = 1 + cycles / 0');
  expect(json.slice(1).map((line) => line['metric-value'])).toEqual([1, '<not counted>']);
});

// `pmulab verify` holds our driver to the checker on random machines and faults. These are the other clean runs.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { catalogOf } from '../../../events/catalogs';
import { allowedCounters, isMerge, needsPair, programmingsOf } from '../../../events/event-spec';
import { parseEvent } from '../../../events/parse-event';
import { parts } from '../../../pmu/parts';
import { loadMachineSpec } from '../../../machines/load-machine';
import { Checker } from '../../../testbed/check/checker';
import { createMachine, openDriver } from '../../../index';
import { watch } from '../../../testbed/check/watch';
import { pmulab, root } from '../../support/cli';
import { checkScript, failuresIn, save } from './support';

const scripts = join(root, 'fixtures/scripts');

test.each(readdirSync(scripts))('the example %s', (name) => {
  const result = pmulab(`check -j --machine ${name.startsWith('zen5') ? 'zen5' : 'skylake-sp'}`, join(scripts, name));
  expect([result.status, failuresIn(result)]).toEqual([0, []]);
});

test.each([
  ['zen5', 'w 0xc0010200 0x4300c0; advance 1000; sleep 0.001; r 0xc0010201; rdpmc 0'],
  [
    'zen5',
    'w 0xc0000301 0; w 0xc0000302 0x3f; w 0xc0010200 0x4300c0; w 0xc0010201 0; w 0xc0000301 1; advance 9; w 0xc0000301 0; r 0xc0010201',
  ],
  ['zen5', 'wrmsr -a 0xc0010200 0x4300c0; advance 1000; r 0xc0010201'],
  ['zen5', 'w 0xc0010202 0xf004000ff; w 0xc0010200 0x430f03; advance 1000; r 0xc0010201'],
  ['zen5', 'w 0xc0010800 0x8000010a; sleep 1; r 0xc0010801'],
  [
    'skylake',
    'w 0x38f 0; w 0x38d 0x333; w 0x186 0x4300c0; w 0x390 0x70000000f; w 0x38f 0x70000000f; sleep 1; w 0x38f 0; r 0x309; r 0xc1',
  ],
  ['skylake', 'w 0x186 0x4301b7; w 0x1a6 0x10001; w 0xc1 0; advance 1000; r 0xc1; w 0x1a6 0; w 0x186 0'],
  ['skylake', 'w 0x700 0x408f34; w 0xe01 0x20000000; sleep 1; r 0x706; devmem 0xfed15050 32'],
  ['skylake-sp', 'pci 3a:0a.2 d8.l=400304; sleep 0.001; pci 3a:0a.2 a0.l'],
  [
    'skylake-sp',
    'w 0xe00 0x10103; w 0xe06 0x3b; w 0xe01 0x402135; w 0xe06 0x40433; r 0xe08; w 0xe00 0x10000; sleep 1; w 0xe00 0x10100; r 0xe08',
  ],
  ['skylake-sp', 'w 0xe00 0x10103; w 0xe01 0x400000; sleep 1; w 0xe01 0x400350; w 0xe00 0x10002; sleep 1; r 0xe08'],
  ['skylake', 'w 0x38d 0x333; w 0x38f 0x100000000; advance 1000; r 0x309'],
  [
    'skylake',
    'w 0x186 0x4300c0; advance 9; r 0xc1; w 0xc1 0; w 0x186 0x43003c; advance 9; r 0xc1; w 0xc1 0; w 0x186 0',
  ],
  ['skylake', 'w1 0x186 0x4300c0; advance 9; r1 0xc1; r 0x345; r 0x4c1'],
  // 2^32 - 1 ticks of the uncore's clock, in cycles of the core's.
  ['skylake-sp', 'advance 6; pci 5d:12.1 d8.l=400001; advance 3758096383; pci 5d:12.1 f4.l=30100 a0.l a4.l'],
  ['knc', 'w 0x28 0x430016; w 0x2f 3; advance 1000; r 0x20'],
])('a short script on %s: %s', (machine, script) => {
  const result = checkScript(machine, script);
  expect([result.status, failuresIn(result)]).toEqual([0, []]);
});

test('setting a lost enable again leaves nothing to put back', () => {
  const script = 'r 0x38f; w 0xc1 0; w 0x186 0x4300c0; sleep 1; r 0xc1; r 0x38f; w 0x38f 0xf; w 0x186 0';
  const { json } = checkScript('haswell --fault lost-enable=1ms', script);
  expect(json.map(({ severity, rule }) => `${severity} ${rule}`)).toEqual(['note config-changed-under-driver']);
});

test.each(parts.map((part) => [part.name, part]))(
  'every listed event of %s, on the last counter that can count it',
  (name, part) => {
    const [spec, catalog] = [loadMachineSpec(name), catalogOf(part)];
    const failures = [];
    // What stands around a control is the driver's business, and its runs are checked below.
    const ignore = ['enabled-but-frozen', 'filter-inherited', 'filter-matches-nothing', 'large-event-without-merge'];
    const checker = new Checker({ spec, catalog }, (each) => each.severity === 'note' || failures.push(each), {
      ignore,
    });
    const controls = spec.registers.filter(
      ({ counter, box }) => counter?.role === 'control' && !counter.fixed && box.rank === 0,
    );
    let tried = 0;
    for (const listed of catalog.events) {
      const event = parseEvent(catalog, listed.name);
      const own = controls.filter(({ box }) => box.unit === event.unit);
      const index = allowedCounters(event, new Set(own.map(({ counter }) => counter.index)).size).at(-1);
      const register = own.find(({ counter }) => counter.index === index);
      if (!register || isMerge(event) || needsPair(event)) continue;
      const pciFunction = register.space === 'pci' && [...spec.pci].find(([, { defs }]) => defs.includes(register))[0];
      let target = { space: 'msr', cpu: 0, address: register.address };
      if (pciFunction) target = { space: 'pci', pciFunction, offset: register.address };
      if (register.space === 'mmio') target = spec.map.mmioTarget(register, spec.cpus[0]);
      const { control } = programmingsOf(event)[0];
      for (const value of [register.space ? control & 0xffffffffn : control, 0n])
        checker.push({ kind: 'write', ...target, value });
      tried++;
    }
    expect([tried > 50, failures]).toEqual([true, []]);
  },
);

describe("our driver's traces", () => {
  const small = (machine, more = {}) => JSON.stringify({ extends: machine, cores: 2, ...more });
  const runs = [
    [
      'stat',
      small('zen5', { complexes: 2 }),
      '-M PipelineL2,memory_bandwidth_total,ipc -e fp_ret_sse_avx_ops.all,l3_lookup_state.l3_miss',
    ],
    [
      'stat',
      small('zen5', { complexes: 1 }),
      '-e amd_l3/event=4,umask=0xff,coreid=0/,r7ee --fault nmi-watchdog --fault dirty-start',
    ],
    [
      'stat',
      small('skylake'),
      '-M ipc,memory_bandwidth_total -e OFFCORE_RESPONSE.DEMAND_RFO.ANY_RESPONSE,UNC_CBO_CACHE_LOOKUP.ANY_MESI --fault left-frozen',
    ],
    [
      'stat',
      small('skylake-sp'),
      '-M memory_bandwidth_total,LLC_DRD_MISS_PCT,AVG_TOR_DRDS_WHEN_NE,UPI_SPEED --fault access-time --fault dirty-start',
    ],
    ['stat', small('skylake'), '-e cycles,branches --fault lockdown'],
    ['sample', small('haswell'), '-e instructions,branches -c 400000 --fault nmi-watchdog=1ms --fault late-pmi'],
    ['sample', small('skylake-sp'), '-e UNC_M_CAS_COUNT.RD -c 20000 --fault dirty-start'],
  ];

  test.each(runs)('%s on %s %s', (command, machine, options) => {
    const trace = save('driver.jsonl', '');
    expect(pmulab(`${command} --duration 3ms ${options} --trace ${trace} --machine`, machine).status).toBeLessThan(2);
    expect(pmulab('check -j', trace)).toMatchObject({ status: 0, err: [expect.stringMatching(/^pmulab: checked/)] });

    // Wherever a recording starts or is cut off, the missing part causes no finding.
    const [header, ...lines] = readFileSync(trace, 'utf8').trimEnd().split('\n');
    for (const share of [0.3, 0.7]) {
      const cut = Math.floor(lines.length * share);
      expect(
        failuresIn(pmulab('check -j --excerpt', save('late.jsonl', [header, ...lines.slice(cut)].join('\n')))),
      ).toEqual([]);
      expect(
        failuresIn(pmulab('check -j', save('cut.jsonl', [header, ...lines.slice(0, cut), '{"ki'].join('\n')))),
      ).toEqual([]);
    }
  });
});

test.each(['broadwell', 'skylake'])('on %s, a sampler may poll a frozen counter whose PMI is late', (name) => {
  const machine = createMachine(name, { workload: 'mixed', faults: ['late-pmi=1ms'] });
  const checker = watch(machine);
  const request = { events: 'branches', cpus: [0], period: 1, freeze: true, poll: '4us' };
  const sampling = openDriver(machine.bus).sample(request);
  machine.advance('10us');
  sampling.stop();
  expect(checker.end().filter(({ severity }) => severity !== 'note')).toEqual([]);
});

import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { journalPath, LinuxHost } from '../../driver/linux/host';
import { asHost, registersOf, small } from '../driver/linux/mock-linux';
import { pmulab, scratchFolder } from '../support/cli';

const path = join(scratchFolder().folder, 'report.json');

async function probe(settings, options = {}, prepare?) {
  const system = asHost(settings, options);
  prepare?.(system);
  const hasOwners = /nmi|firmware/.test(options.faults);
  const before = registersOf(system.machine, { counts: !hasOwners });
  const interrupts = [];
  system.machine.bus.pmi.subscribe((pmi) => interrupts.push(pmi));
  rmSync(path, { force: true });
  const result = await pmulab('probe --yes -o', path);
  expect(registersOf(system.machine, { counts: !hasOwners })).toEqual(before);
  expect([system.list(join(system.run, 'pmulab')), system.openPaths, hasOwners ? [] : interrupts]).toEqual([
    [],
    [],
    [],
  ]);
  const report = existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : undefined;
  const behaviours = (outcome) => [
    ...new Set(report.results.filter((each) => each.outcome === outcome).map(({ behaviour }) => behaviour)),
  ];
  return { status: result.status, out: result.out, err: result.err, report, behaviours, system };
}

const everywhere = [
  'counter-width',
  'over-wide-count',
  'control-fields',
  'reserved-bits',
  'enable',
  'overflow',
  'overflow-status',
  'global-enable',
];

test.each([
  [small.zen5, ['freeze', 'merge', 'counter-alias', 'threshold']],
  [small.skylake, ['freeze', 'sign-extension', 'in-use', 'extra-registers', 'global-freeze']],
  [small.server, ['freeze', 'unit-freeze', 'unit-reset', 'global-freeze']],
  ...['nehalem', 'haswell', 'goldmont-plus', 'silvermont', 'bonnell', 'knl'].map((name) => [
    { extends: name, cores: 2 },
    ['sign-extension'],
  ]),
  [{ extends: 'knc', cores: 1 }, []],
])('%j does not differ from itself', async (settings, more) => {
  const { status, report, behaviours, out } = await probe(settings, { faults: ['dirty-start'] });
  expect(report).toMatchObject({
    format: 'pmulab-probe',
    version: 1,
    machine: { extends: settings.extends },
    differences: [],
  });
  expect([status, out.at(-1)]).toEqual([0, expect.stringMatching(/^No difference in \d+ trials/)]);
  expect(behaviours('same')).toEqual(expect.arrayContaining([...everywhere, ...more]));
});

test("the answers are the manuals'", async () => {
  const answers = async (settings) => {
    const { results } = (await probe(settings)).report;
    return (behaviour) => results.filter((each) => each.behaviour === behaviour).map(({ host }) => host);
  };
  const [amd, intel, server] = [await answers(small.zen5), await answers(small.skylake), await answers(small.server)];
  expect(amd('overflow')).toEqual(['wraps', 'reads 0x1ffffffffffff']);
  expect(amd('merge')).toEqual(['reads 0xfedc123456789abc']);
  expect(amd('threshold')).toEqual(['counts', 'stands still', 'counts', 'counts']);
  expect(intel('sign-extension')).toEqual(['reads 0xffff80000000', 'reads 0x5']);
  expect(intel('counter-width').slice(0, 3)).toEqual([
    'reads 0xffffffffffff',
    'reads 0xffffffffffff',
    'reads 0xfffffffffff',
  ]);
  expect(intel('reserved-bits')[0]).toBe('#GP');
  for (const side of [amd, intel])
    expect([side('freeze')[0], side('overflow-status')[0]]).toEqual(['stands still, then counts', 'set, then clear']);
  // A reset leaves a memory channel's fixed counter.
  const all = (behaviour) => [...new Set(server(behaviour))];
  expect(['enable', 'unit-freeze', 'unit-reset', 'global-freeze'].map(all)).toEqual([
    ['counts, then stands still'],
    ['stands still'],
    ['reads 0x0', 'reads 0x1234'],
    ['stands still, then counts'],
  ]);
});

/** Changes what Linux is asked to write to one MSR. */
const rewriting = (address, change) => (system) => {
  const { writeMsr } = system.machine.bus;
  system.machine.bus.writeMsr = (cpu, at, value) =>
    writeMsr.call(system.machine.bus, cpu, at, at === address ? change(value) : value);
};

test.each(
  [
    ['reserved-bits', small.zen5, { faults: ['reserved-writes=fault'] }],
    ['reserved-bits', small.zen5, { faults: ['reserved-writes=latch'] }],
    ['reserved-bits', small.skylake, { faults: ['reserved-writes=drop'] }],
    ['reserved-bits', small.server, { faults: ['reserved-writes=latch'] }],
    ['other-counters', small.skylake, { faults: ['tfa-pmc3'] }],
    ['sign-extension', small.skylake, {}, rewriting(0xc1, (value) => value & 0x7fff_ffffn)],
    ['freeze', small.zen5, {}, rewriting(0xc000_0303, (value) => value & 0x3fn)],
    ['global-freeze', small.server, {}, rewriting(0x700, (value) => value & ~(1n << 63n))],
  ].map(([behaviour, settings, options, prepare]) => ({ behaviour, settings, options, prepare })),
)('a host that differs in $behaviour shows that alone', async ({ behaviour, settings, options, prepare }) => {
  const { status, report, out } = await probe(settings, options, prepare);
  expect([status, report.differences]).toEqual([1, [behaviour]]);
  expect(out.at(-1)).toBe(`The host differs from the model in: ${behaviour}. The report is in ${path}`);
});

test('a Westmere that calls itself a Sandy Bridge is found out', async () => {
  const { report } = await probe({ extends: 'westmere-sp', cores: 1, signature: 0x206a7 });
  expect(report.differences).toContain('capabilities');
});

test.each([
  [['nmi-watchdog'], undefined, ['freeze']],
  [['left-frozen', 'stray-status', 'watchdog-residue'], undefined, []],
  [['access-time'], { cpus: '1' }, []],
  [['fail-access=150'], undefined, []],
  [[], { cpus: 'none' }, ['enable', 'overflow', 'freeze']],
])('the faults %j and the workload %j make no false difference', async (faults, workload, skipped) => {
  const { report, behaviours } = await probe(small.zen5, { faults, workload });
  expect(report.differences).toEqual([]);
  expect(behaviours('skipped')).toEqual(expect.arrayContaining(skipped));
});

test("another owner's uncore box is neither written nor frozen", async () => {
  const start = ({ machine }) => machine.bus.writeMsr(0, 0x711, 0x40_0000n);
  const system = asHost({ ...small.server, sockets: 1 });
  start(system);
  const { json } = await pmulab('probe -y -j -o', path);
  expect(json.filter(({ behaviour, outcome }) => behaviour === 'global-freeze' && outcome !== 'skipped')).toEqual([]);
  expect(system.writes.filter(([where, address]) => where === 0 && address >= 0x710 && address <= 0x71a)).toEqual([]);
  expect(system.machine.bus.readMsr(0, 0x717)).toBe(system.machine.trueCount('UNC_P_CLOCKTICKS'));
  expect(JSON.parse(readFileSync(path, 'utf8'))['left-out']).toEqual({
    uncore_pcu: 'each of its boxes has another owner',
  });
});

test('under lockdown it says that it made no trial, and msr-safe is refused', async () => {
  const locked = await probe(small.zen5, { faults: ['lockdown'] });
  expect([locked.status, locked.out.at(-1)]).toEqual([1, expect.stringMatching(/^No trial could be made/)]);
  expect(await probe(small.zen5, { errors: [[/msr$/, 'ENOENT']] })).toMatchObject({
    status: 1,
    report: undefined,
    err: [expect.stringContaining('msr-safe masks writes')],
  });
});

test('a signal ends it between two trials', async () => {
  const signal = (system) =>
    (system.beforeWrite = () => system.writes.length === 30 && setImmediate(() => process.emit('SIGTERM', 'SIGTERM')));
  expect(await probe(small.zen5, {}, signal)).toMatchObject({ status: 143, report: undefined });
});

test.each(['zen5', 'skylake'])('a probe of %s that is killed at any write is undone', async (name) => {
  const system = asHost(small[name]);
  const before = registersOf(system.machine);
  const moments = [];
  system.beforeWrite = () =>
    existsSync(journalPath(system)) && moments.push([system.machine.snapshot(), readFileSync(journalPath(system))]);
  await pmulab('probe -y -o', path);
  system.beforeWrite = undefined;
  expect(moments.length).toBeGreaterThan(100);
  for (const [snapshot, journal] of moments) {
    system.machine.restore(snapshot);
    writeFileSync(journalPath(system), journal, { mode: 0o600 });
    new LinuxHost(system).close();
    expect(registersOf(system.machine)).toEqual(before);
    expect(system.machine.bus.readMsr(0, name === 'zen5' ? 0xc000_0300 : 0x38e)).toBe(0n);
  }
});

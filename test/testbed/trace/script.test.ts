import { join } from 'node:path';
import { openInput } from '../../../testbed/trace/read-trace';
import { pmulab, scratchFolder } from '../../support/cli';
import { readAll, samplePath, scriptLines } from './support';

const save = scratchFolder();
const transfersOf = (path) => readAll(path).traffic.filter((each) => each.space && !each.agent);

test('traffic is printed as the commands that make it', () => {
  expect([...scriptLines(readAll(samplePath('version-1.jsonl')).traffic.slice(0, -2), 0n)]).toEqual([
    'sleep 0.00000014',
    'wrmsr -p 1 0x700 0x8000000000000001',
    'sleep 0.00000001',
    'wrmsr -p 1 0x38f 0xf  # EPERM',
    'sleep 0.00000001',
    'rdmsr -p 3 0x392  # EIO',
    'sleep 0.00000001',
    'rdpmc -p 0 0x40000001  # 0xffffffffffff',
    'sleep 0.00000001',
    'setpci -s 0000:3a:0a.2 d8.l=400304',
    'sleep 0.00000001',
    'devmem 0xfed15050 32  # 0x2a',
  ]);
});

test("a driver's text stays text in a script", () => {
  const traffic = [
    { kind: 'read', space: 'pci', pciFunction: '$(reboot);x', offset: 0, error: 'ENOENT' },
    { kind: 'read', space: 'msr', cpu: 0, address: 16, agent: 'a\nreboot' },
  ];
  expect([...scriptLines(traffic)]).toEqual(['setpci -s __reboot__x 0.l  # ENOENT', '# a reboot: rdmsr -p 0 0x10']);
});

test.each([
  ['zen5', '-M ipc,memory_bandwidth_total'],
  ['skylake', '-M ipc,memory_bandwidth_total --fault nmi-watchdog=1ms --fault dirty-start'],
  ['skylake-sp', '-M memory_bandwidth_read'],
])(
  'the script of a run on %s makes the same accesses, at the same times, with the same results',
  (machine, request) => {
    const [first, second] = [join(save.folder, 'first'), join(save.folder, 'second')];
    expect(pmulab(`stat --machine ${machine} ${request} -C 0,1 --duration 10ms --trace ${first}`).status).toBe(0);
    const { traffic, header } = readAll(first);
    const lines = [
      `# pmulab --machine ${JSON.stringify(header.machine)}`,
      ...header.faults.map((fault) => `# pmulab --fault ${fault}`),
      ...scriptLines(traffic, 0n),
    ];
    pmulab(`run ${save('run.sh', lines.join('\n'))} --trace ${second}`);
    expect(transfersOf(first).length).toBeGreaterThan(50);
    expect(transfersOf(second)).toEqual(transfersOf(first));
  },
);

test("the command line overrides a script's own options", () => {
  const script = save(
    'own.sh',
    '#!/bin/sh\n# pmulab --machine "zen5"\n#pmulab --SEED=0x10\nrdmsr 0xc0000301\n# pmulab --fault x\n',
  );
  expect(openInput(script).options).toEqual({ machine: 'zen5', seed: 16n });
  expect(pmulab(`run ${script}`)).toMatchObject({ status: 0, out: ['3f'] });
  expect(pmulab(`run --machine skylake ${script}`).status).toBe(1);
});

test.each([
  ['', 'script'],
  ['# tracers and such\nsleep 1\n', 'script'],
  ['echo write_msr: 38f, value 0\nwrmsr 0x38f 0 # as in "write_msr: 38f, value 0"\n', 'script'],
  ['# DEBUG - [f:1] SETUP_PMC [0] Register 0x186 , Flags: 0x1\nwrmsr 0x186 1\n', 'script'],
  ['rdpmc 77 [001] 5.000001: msr:rdpmc: 0, value 1\n', 'tracepoints'],
  ['sleep 77 [001] 5.000001: sched:sched_switch: x\n', 'tracepoints'],
  ['# tracer: nop\n', 'tracepoints'],
  ['$ sudo likwid-perfctr -V 3\nCPU name: x\nDEBUG - [HPMinit:98] Adjusting\n', 'likwid'],
])('%j is taken for the right format', (text, format) => {
  expect(openInput(save('some', text)).format).toBe(format);
});

test('run refuses a trace', () => {
  expect(pmulab(`run --machine skylake ${samplePath('ftrace.txt')}`)).toMatchObject({
    status: 2,
    err: [expect.stringContaining('is a trace, not a register script')],
  });
});

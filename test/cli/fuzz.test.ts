import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { pmulab, root, scratchFolder } from '../support/cli';

const save = scratchFolder();
const fixture = (path) => readFileSync(join(root, 'fixtures', path), 'utf8');

const junk = fc.oneof(
  fc.constantFrom(...'{}[]()/:=,.@&*!|#"\'\\-+%^~; \t\n\0'),
  fc.constantFrom(
    '0',
    '-1',
    '0x',
    '1e999',
    '9'.repeat(30),
    '__proto__',
    'constructor',
    'null',
    '\ud800',
    '\u2028',
    '[]',
  ),
  fc.string({ maxLength: 3, unit: 'binary' }),
);

/** Good input with a few pieces cut, repeated or replaced, which gets further into a parser than noise does. */
const damaged = (samples) =>
  fc
    .tuple(
      fc.constantFrom(...samples),
      fc.array(fc.tuple(fc.nat(), fc.nat(6), fc.option(junk)), { minLength: 1, maxLength: 3 }),
    )
    .map(([sample, edits]) =>
      edits.reduce((text, [where, length, insert]) => {
        const start = where % (text.length + 1);
        return (
          text.slice(0, start) + (insert ?? text.slice(start, start + length).repeat(2)) + text.slice(start + length)
        );
      }, sample),
    );

const small = '--machine={extends:\tskylake,cores:\t1}';
const inFile = (command) => (text) => pmulab(command, save('input', text));
const asOption = (command, flag) => (text) => pmulab(command, `${flag}=${text}`);

test.each([
  [
    'event strings',
    (text) => pmulab('encode --machine skylake-sp --', ` ${text}`),
    [
      'UOPS_ISSUED:ANY:c=1:i=1:u',
      'cpu/event=0xa8,umask=1,cmask=1,name=a/k',
      'cycles:u,r1a8',
      'skx_unc_cha3::UNC_C_TOR_INSERTS:IA_MISS:OPC0_DRD',
      'OFFCORE_RESPONSE:request=DEMAND_RFO:response=L3_MISS.ANY_SNOOP',
      'CHA.COUNTER0_OCCUPANCY{edge_det,thresh=0x1}',
      'TOR_INSERTS.IA with:Cn_MSR_PMON_BOX_FILTER1.{opc0,nm}={0x202,1}',
    ],
  ],
  [
    'whole controls',
    (text) => pmulab('encode --machine zen5 --', ` ${text}`),
    ['Event[0x4300C3]', 'L3Event[0x0300C0000040FF04]'],
  ],
  [
    'formulas',
    asOption('stat --machine zen5 -C 0 --duration 1us', '--metrics'),
    ['a=d_ratio(instructions, cycles) * 1e3 - (2 + ipc)', 'ipc,b=cpu@event\\=0xc0@ / duration_time'],
  ],
  [
    'workloads',
    inFile(`stat ${small} -e instructions --duration 1us --workload`),
    [fixture('workloads/mixed.yaml'), '{"phases":[{"duration":"1us","cpus":"0-1","events":{"branches":[0,4,2]}}]}'],
  ],
  [
    'machine files',
    inFile('encode cycles --machine'),
    [
      `extends: zen5\n${fixture('machines/zen5.yaml')}`,
      'extends: skylake-sp\ncores: 2\noffline: 1\nper_socket: [{ node: 1, buses: [0, 1, 2, 3] }, { node: 0, dimms: [0] }]',
    ],
  ],
  [
    'scripts',
    inFile(`run ${small}`),
    [
      "sudo wrmsr -p 0 0x186 0x4300c0 && advance 10; rdmsr -a -f 47:0 -u '0xc1' # a\n",
      'setpci -s 00:00.0 48.l=1:1,2 4c.w\ndevmem 0xfed15050 32\nrdpmc 0\nsleep 0.1',
    ],
  ],
  [
    'allowlists',
    (text) => pmulab(`stat ${small}`, `--fault=allowlist=${save('input', text)}`),
    ['# MSR mask\n0x186 0xFFFF\n0x38F 0x0 # a\n'],
  ],
  [
    'event lists',
    inFile('encode --machine skylake A.B --events-file'),
    [
      '{"Events":[{"EventName":"A.B","EventCode":"0xB7, 0xBB","UMask":"0x01","Counter":"0,1","MSRIndex":"0x1a6","MSRValue":"0x10001"},{"MetricName":"m","MetricExpr":"A.B","ScaleUnit":"100%"}]}',
    ],
  ],
  [
    'faults',
    asOption(`stat ${small} --duration 1ms`, '--fault'),
    ['cpu-offline=1@10us', 'dirty-start,fail-access=17', 'dead-box=uncore_arb_0', 'late-pmi=2us'],
  ],
  ['CPU lists', asOption('stat --machine skylake -e cycles', '--cpu'), ['0-3,5']],
  [
    'registers',
    (text) => pmulab('decode --machine skylake --', ...`${text} 0`.split(' ').slice(0, 2)),
    ['0x186 0x4300c0', 'IA32_FIXED_CTR_CTRL 819'],
  ],
])('damaged %s give a result or a message, never a crash', async (_, run, samples) => {
  const statuses = new Set();
  for (const sample of samples) expect([sample, (await run(sample)).status]).not.toEqual([sample, 2]);
  await fc.assert(
    fc.asyncProperty(damaged(samples), async (text) => {
      const { status, err } = await run(text);
      statuses.add(status);
      if (status === 2) expect(err.join('\n')).toMatch(/^pmulab: /m);
      expect(err.join('\n')).not.toMatch(/\[object Object\]|^\s+at .*:\d+/m);
    }),
  );
  expect(statuses).toContain(2);
});

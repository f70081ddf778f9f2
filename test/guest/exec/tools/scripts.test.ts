import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { pmulab, root, scratchFolder } from '../../../support/cli';
import { exec, execTest } from '../../../support/exec';

const scriptTest = execTest('rdmsr', 'wrmsr', 'setpci');
const save = scratchFolder();

/** Holds `pmulab run` to the real tools on both streams, and gives the lines of standard output. */
function agreed(options, script) {
  const real = exec(options, script);
  const ours = pmulab(`run ${options} ${save('script.sh', script)}`);
  expect({ out: ours.out.filter((line) => !line.startsWith('pmi cpu=')), err: ours.err }).toEqual({
    out: real.out,
    err: real.err,
  });
  return real.out;
}

scriptTest('counting on zen5', () => {
  const script = `wrmsr -a 0xc0010200 0x4300c0
wrmsr -p 9 0xc0010230 0x0300c0000040ff04
wrmsr 0xc0010800 0x8000010a
sleep 0.001
rdmsr -p 31 -u 0xc0010201
sleep 1h
rdmsr -a 0xc0010231
rdmsr 0xc0010801
rdmsr 0x38f && echo skipped
wrmsr -p 3 0x38f 1
rdmsr -p 32 0x10
setpci -s 0:0.0 0.l && echo goes on`;
  const out = agreed('--machine zen5 --workload stream', script);
  // Half an instruction a cycle, for a millisecond at 3 GHz.
  expect([out[0], out.length]).toEqual(['1500000', 35]);
});

scriptTest('PCI configuration space on skylake-sp', () => {
  const script = `setpci -d 8086:2042 d8.l=400304 f0.l=400000
setpci -v -s ae:0a.6 0xd8.l=304,c04 d8+2.b=40 dc.l=ffff01ff:ff00
setpci -v -D -s 3a:0a.2 d8.l=0
sleep 20
setpci -s 3a:0a.2 d0.l d4.l
setpci -v -d :2042 a0.l a4.w -s ae:0a.6 d8.l dc.l a1.b
setpci -s 5d:12 DEVICE_ID CLASS_DEVICE -d ::0880 -s 80: HEADER_TYPE
setpci -s 02:0a.2 d8.l -s 17:1e.3 9c.l -s 1:3a:0a.2 0.w
setpci -f -s 02:0a.2 0.l
setpci -s 5d:12.0 a0.l=0 0.w`;
  // 20 s are 24,000,000,000 memory cycles.
  expect(agreed('--machine skylake-sp --workload stream', script).slice(4, 6)).toEqual(['9682f000', '00000005']);
});

scriptTest.each(['skylake-sp-polling.sh', 'skylake-sp-unit-freeze.sh'])('the example %s', (name) => {
  const script = readFileSync(join(root, 'fixtures/scripts', name), 'utf8').replace(/^(sudo )?modprobe.*|^sudo /gm, '');
  expect(agreed('--machine skylake-sp', script).length).toBeGreaterThan(0);
});

scriptTest.each([
  'lockdown',
  'fail-access=3',
  'fail-access=6',
  'cpu-offline=1@1ms',
  'dirty-start --fault nmi-watchdog --fault access-time --seed 5',
])('with the fault %s', (fault) => {
  const script = `wrmsr -p 1 0x186 0x4300c0
wrmsr -p 1 0xe01 0x400000
rdmsr -p 1 0x186
setpci -s 3a:0a.2 d8.l=400304
sleep 0.002
rdmsr -p 1 0xc1
setpci -s 3a:0a.2 a0.l
rdmsr 0x30a`;
  expect(agreed(`--machine skylake-sp --fault ${fault}`, script).length).toBeGreaterThan(0);
});

scriptTest("rdmsr's formats, on random values and bit fields", () => {
  const field = fc.tuple(fc.nat(63), fc.nat(63)).map(([a, b]) => `-f ${Math.max(a, b)}:${Math.min(a, b)}`);
  const flags = fc.tuple(
    fc.constantFrom('', '-x', '-X', '-d', '-u', '-o', '-rc'),
    fc.subarray(['-0', '-c']),
    fc.option(field),
  );
  const lines = fc
    .sample(fc.tuple(fc.bigInt(0n, 2n ** 64n - 1n), flags), 60)
    .map(([value, chosen]) => `wrmsr 0x10 ${value}; rdmsr ${chosen.flat().join(' ')} 0x10`);
  expect(agreed('--machine skylake', lines.join('\n'))).toHaveLength(60);
});

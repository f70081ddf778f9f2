import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../../../support/cli';
import { execTest } from '../../../support/exec';
import { report } from '../../../testbed/verify/command/support';
import { attempt, truthOf } from './support';

const page = readFileSync(join(root, 'docs/tools.md'), 'utf8');
const adapter = (name) => readFileSync(join(root, 'fixtures/drivers', name), 'utf8');
const SMALL = '--machine {"extends":"skylake","cores":1} --workload mixed --max-duration 1s --case 1';
const TOOLS = `${SMALL} --ignore restored,no-findings`;

test.each(['likwid.sh', 'pcm.sh'])('the page shows %s', (name) => expect(page).toContain(adapter(name)));

execTest('perf')('perf stat passes a campaign as it is', () => {
  const command = 'perf stat -x, -C {cpus} -e {events} sleep {seconds}'.split(' ');
  const runs = Number(process.env.PMULAB_RUNS ?? 8);
  const result = report(`--machine zen5 --machine skylake -e instructions,cycles,branches:u --runs ${runs}`, command);
  expect(result).toMatchObject({ result: 'passed', passed: runs });
  expect(result.counted).toBeGreaterThan(runs / 2);
});

execTest('perf')(
  "perf's estimates are checked, and a fault that it cannot see is left out unless it is demanded",
  () => {
    const command = 'perf stat -j -a -e {events} sleep {seconds}'.split(' ');
    const events = 'r1c4,r2c4,r4c4,r8c4,r20c4';
    expect(report(`${SMALL} -e ${events} --fault none`, command.with(5, events))).toMatchObject({ estimated: 1 });
    const memory =
      '--machine {"extends":"zen5","cores":1} --workload mixed --max-duration 1s --case 2 -e umc_cas_cmd.all';
    const perf = 'perf stat -x, -a -e amd_umc/event=0xa/ sleep {seconds}'.split(' ');
    expect(report(`${memory} --only-faults dead-box`, perf)).toMatchObject({ counted: 1 });
    expect(report(`${memory} --fault dead-box`, perf)).toMatchObject({ property: 'exact-count' });
  },
);

execTest('likwid-perfctr')('LIKWID counts exactly, but not if the counters were left frozen', () => {
  const command = ['sh', '-c', adapter('likwid.sh'), 'sh', '{seconds}', '0,1', 'BR_INST_RETIRED_ALL_BRANCHES:PMC0'];
  const [dirty, frozen] = ['dirty-start', 'left-frozen'].map((fault) =>
    report(`${TOOLS} -e branches:u --fault ${fault}`, command),
  );
  expect(dirty).toMatchObject({ counted: 1 });
  expect(frozen).toMatchObject({ property: 'exact-count', stdout: '0\n' });
});

execTest('pcm-raw')('PCM counts exactly beside a watchdog, but gives 0 under lockdown', () => {
  const command = ['sh', '-c', adapter('pcm.sh'), 'sh', '{seconds}', '0x4300c4'];
  const [watched, locked] = ['nmi-watchdog=10s', 'lockdown'].map((fault) =>
    report(`${TOOLS} -e branches --no-perf --fault ${fault}`, command),
  );
  expect(watched).toMatchObject({ counted: 1 });
  expect(locked).toMatchObject({ property: 'exact-count', stdout: '0\n' });
});

execTest('wrmsr')('the UMC addresses of LIKWID 5.5.1 give a count that is 10% too high', () => {
  // Counter 0 of channel n, with 4 counters in a channel, and its controls and counts `stride` addresses apart.
  const eachChannel = (stride, action) =>
    `for n in $(seq 0 11); do a=$((0xc0010800 + 4 * ${stride} * n)); ${action}; done`;
  const [wrong, right] = [1, 2].map((stride) => {
    const script = `${eachChannel(stride, 'wrmsr $a 0x8000000a')}; sleep 1; ${eachChannel(stride, 'rdmsr -u $((a + 1))')}`;
    const { out, stderr } = attempt('zen5', script, { options: ['--check'], load: 'stream' });
    return { sum: out.reduce((sum, line) => sum + Number(line), 0), stderr };
  });
  expect(right.sum).toBe(truthOf('zen5', 'stream')('umc_cas_cmd.all'));
  expect((wrong.sum / right.sum).toFixed(2)).toBe('1.10');
  expect(wrong.stderr).toMatch(/warning: .*\[same-event-twice-in-one-box\]/);
});

execTest('wrmsr')('reading controls 4 and 5 as LIKWID 5.5.1 does erases its FLOP event', () => {
  // Its RDPMC reads the count that lies just below each control.
  const [wrong, right] = [-1, 0].map((offset) => {
    const script = `wrmsr 0xc001020a 0xf000000ff; wrmsr 0xc0010208 0x30f03
      for a in 0xc001020a 0xc0010208; do wrmsr $a $(($(rdmsr -c $((a + ${offset}))) | 1 << 22)); done
      sleep 1; rdmsr -u 0xc0010209`;
    return Number(attempt('zen5', script, { load: 'dgemm' }).stdout);
  });
  expect([wrong, right]).toEqual([0, truthOf('zen5', 'dgemm')('fp_ret_sse_avx_ops.all', { cpus: [0] })]);
});

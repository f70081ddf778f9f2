import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as testbed from '../../../testbed';
import { pmulab, root } from '../../support/cli';
import { exec as execCommand, execTest, openFolder } from '../../support/exec';

const { exec, matchers } = testbed;
expect.extend(matchers);
const folder = openFolder();
const page = readFileSync(join(root, 'docs/exec.md'), 'utf8');
const zen5 = { machine: 'zen5', workload: { ipc: 2 } };

execTest('wrmsr')('--truth prints the lines that the page shows', () => {
  const [, script, shown] = /^\$ pmulab exec .* --truth - .* -- sh -c '(.*)'\n([^`]*)/m.exec(page);
  const options = ['--machine', 'zen5', '--workload', '{ipc: 1.5}', ...'--truth - -e instructions -M ipc'.split(' ')];
  expect(execCommand(options, script)).toMatchObject({ status: 0, stdout: shown });
  expect(shown).toContain('"box":"cpu0","counter":0,"from-ns":"0","to-ns":"1000000000","true-value":"4500000000"');
});

execTest('perf', 'valgrind')("under the workload program, perf's counts are the sums of their stretches", () => {
  const file = join(folder, 'truth.jsonl');
  const { status, err } = execCommand(
    `--machine zen5 --workload program --truth ${file} -e instructions:u,ls_smi_rx`,
    'perf stat -x, -e instructions:u sh -c "sleep 1; sleep 1"',
  );
  const lines = readFileSync(file, 'utf8').trim().split('\n').map(JSON.parse);
  const stretches = lines.filter(({ box }) => box);
  const sum = stretches.reduce((total, line) => total + BigInt(line['true-value']), 0n);
  expect([status, stretches.length > 2, String(sum)]).toEqual([0, true, err[0].split(',')[0]]);
  expect(BigInt(lines.at(-2)['true-value'])).toBeGreaterThan(sum);
  expect(lines.at(-1)).toEqual({ event: 'ls_smi_rx', reason: expect.stringContaining('does not feed') });
});

test('a wrong option is refused before the program runs, and no file is touched', async () => {
  const [kept, ran] = [join(folder, 'kept'), join(folder, 'ran')];
  writeFileSync(kept, 'old');
  for (const [options, message] of [
    ['-e cycles', '--event is for the lines of --truth'],
    [`--truth ${kept} -e cylces`, "'cycles'"],
    [`--truth ${kept} -M icp`, "metric 'icp'"],
    [`--truth ${ran} --trace ${ran}`, '--truth would overwrite'],
  ]) {
    const { status, err } = await pmulab(`exec --machine zen5 --workload mixed ${options} -- touch ${ran}`);
    expect([status, err.join()]).toEqual([2, expect.stringContaining(message)]);
  }
  expect([readFileSync(kept, 'utf8'), existsSync(ran)]).toEqual(['old', false]);
});

execTest('wrmsr')("the page's test passes", async () => {
  const code = /```ts\nimport \{ exec, matchers \}.*\n([^`]*)/.exec(page)[1];
  let body;
  new Function('exec', 'matchers', 'expect', 'test', code)(exec, matchers, expect, (_, given) => (body = given));
  await body();
});

execTest('wrmsr')('the matchers fail on a run that is wrong', async () => {
  const script =
    'read control; wrmsr 0xc0010200 $control; sleep 172800; rdmsr -u 0xc0010201; echo bye >/dev/stderr; exit 3';
  const run = await exec(['sh', '-c', script], { ...zen5, input: '0x4300c0\n' });
  const truth = 6_000_000_000n * 172_800n;
  expect(run).toMatchObject({ status: 3, stdout: `${truth % 2n ** 48n}\n`, stderr: 'bye\n' });
  expect([run.trueCount('instructions', { box: run.truth[0].box }), run.trueMetric('ipc')]).toEqual([truth, 2]);
  expect(run.findings.map(({ rule }) => rule)).toContain('wrap-missed-between-reads');
  expect(BigInt(run.stdout)).not.toBeTrueCount(run, 'instructions', { cpus: [0] });
  expect(run).not.toHaveNoFindings();
  expect(run).not.toBeRestored();
});

execTest().each([
  [['no-such-program'], zen5, "cannot run 'no-such-program': command not found"],
  [['sh', '-c', 'echo stuck; sleep infinity'], { ...zen5, timeout: '3s' }, /still ran after 3s[^]*stuck/],
  [['head', '-c', '70M', '/dev/zero'], zen5, 'printed over 64 MiB'],
  ['ls -l', zen5, 'a list of strings'],
  [['ls'], undefined, 'needs a machine'],
  [['ls'], { ...zen5, fault: [] }, "'faults'"],
])('exec(%j) is rejected', (command, options, message) => expect(exec(command, options)).rejects.toThrow(message));

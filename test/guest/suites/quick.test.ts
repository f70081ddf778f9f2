// The quickest of the tests that docs/suites.md describes. `npm run suites` runs all of them.
import { spawnSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { builtCommand, execTest, openFolder } from '../../support/exec';

const folder = openFolder();
const runner = join(__dirname, '../../../scripts/suites/run.js');
const perf = ['valgrind', 'perf'];
const papi = ['valgrind', 'make', '/usr/share/doc/papi-examples/examples', '/usr/include/papi.h'];

function expectTotals(suite, machine, tests, totals) {
  const options = ['--suite', suite, '--machine', machine, '--folder', folder, '--timeout', '100'];
  const { status, stdout, stderr } = spawnSync(
    process.execPath,
    [runner, ...options, '--pmulab', builtCommand, ...tests.split(' ')],
    { encoding: 'utf8' },
  );
  expect({ status, stdout, stderr }).toEqual({
    status: 0,
    stdout: expect.stringContaining(`\n${totals}, 0 timeout, 0 unexpected`),
    stderr: '',
  });
}

// Each list has tests that skip or fail, so that a runner which saw only passes would be noticed.
execTest(...perf).each(['skylake', 'zen5'])(
  'the quick tests of perf give the documented results on %s',
  (machine) => expectTotals('perf', machine, '4 8 24 25 28 35 50 51 71', '10 pass, 1 skip, 1 fail'),
  400_000,
);

for (const [machine, tools] of Object.entries({ skylake: papi, zen5: [...papi, 'micromamba'] }))
  execTest(...tools)(
    `the quick tests of PAPI give the documented results on ${machine}`,
    () => {
      const passing = 'attach_cpu forkexec inherit overflow_single_event profile virttime zero zero_pthreads';
      expectTotals('papi', machine, `${passing} attach2 zero_attach`, '8 pass, 1 skip, 1 fail');
    },
    400_000,
  );

execTest(...papi)('without micromamba, the runner says that it has skipped PAPI on zen5', () => {
  symlinkSync('/usr/bin/make', join(folder, 'make'));
  const { status, stdout } = spawnSync(
    process.execPath,
    [runner, '--suite=papi', '--machine=zen5', `--folder=${folder}`],
    {
      encoding: 'utf8',
      env: { PATH: folder },
    },
  );
  expect([status, stdout]).toEqual([
    0,
    expect.stringMatching(/^papi zen5: the tests were skipped, .*micromamba.*\n0 pass/),
  ]);
});

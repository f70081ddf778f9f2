// Runs the same programs under `exec` and on a booted Linux, and compares all that they see.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { root } from '../../../../support/cli';
import { compileC, exec, openFolder } from '../../../../support/exec';
import { boot, BOOT_MACHINES, BOOT_TIMEOUT_MS, bootTest } from '../../../boot/support';
import { caseKinds, genericCases, refusals } from './arbitraries';
import { compileCases } from './cases';
import { DIFFERENCES } from './differences';
import { machineFacts } from './machines';

const cwd = openFolder();
const listed = Object.values(DIFFERENCES);
const bytesOf = (name) => readFileSync(join(cwd, name));

/**
 * A slow PMI must not lower Linux's limits. Once the last turn of the C programs is over, turns never end, so that the
 * groups that run depend on the calls alone.
 */
const privileged = (kernel) => `set -e
echo 0 >/proc/sys/kernel/nmi_watchdog
[ ${kernel} = exec ] || echo 0 >/proc/sys/kernel/perf_cpu_time_max_percent
(cd /sys/bus/event_source/devices && grep -rs --exclude-dir=power . */ power/format power/events power/cpumask || :) >${kernel}.sysfs
printed=$(mktemp); { ./tasks; ./exact; } >$printed; cat $printed >${kernel}.lines; rm $printed
sleep 0.1
for file in /sys/bus/event_source/devices/*/perf_event_mux_interval_ms; do echo 1000000 >$file; done
./interpreter <cases >${kernel}.cases`;

const unprivileged = (kernel) => `./interpreter <refusals >${kernel}.refusals`;

/** Each file of sysfs. A PMU's type is a number of the kernel's choice, and an event's terms count only by value. */
function sysfsOf(kernel) {
  const byValue = (terms) =>
    terms
      .split(',')
      .map((term) => `${term}=1`.split('='))
      .flatMap(([name, value]) => (Number(value) ? `${name}=${Number(value)}` : []))
      .sort()
      .join();
  const entries = [...String(bytesOf(`${kernel}.sysfs`)).matchAll(/^(.*?):(.*)$/gm)];
  return Object.fromEntries(
    entries
      .filter(([, path]) => !listed.some(({ files }) => files?.test(path)))
      .map(([, path, text]) => [path, path.endsWith('/type') ? '' : text.startsWith('event=') ? byValue(text) : text]),
  );
}

const linesOf = (kernel) =>
  String(bytesOf(`${kernel}.lines`))
    .split('\n')
    .filter((line) => !listed.some(({ lines }) => lines?.includes(line.split(':')[0])));

/** PMULAB_RUNS draws more cases, and PMULAB_SEED others. */
const draw = (arbitrary, share) => fc.sample(arbitrary, Math.ceil(0.6 * share * fc.readConfigureGlobal().numRuns));

bootTest('valgrind', 'setpriv').each(BOOT_MACHINES)(
  'on %s, exec differs from Linux only as docs/perf.md says',
  (machine) => {
    const programs = join(__dirname, '../programs');
    const flags = ['-static', '-nostdlib', '-fno-stack-protector', '-fno-omit-frame-pointer'];
    compileC(cwd, 'interpreter', `#include "${__dirname}/interpreter.c"`, ...flags);
    for (const name of ['tasks', 'exact']) compileC(cwd, name, `#include "${programs}/${name}.c"`, '-static', '-w');

    const facts = machineFacts(machine);
    const known = listed.flatMap(({ calls }) => (calls ? [calls] : []));
    const drawn = Object.values(caseKinds(facts)).flatMap(([arbitrary, share]) => draw(arbitrary, share));
    const inputs = {
      cases: compileCases([...known, ...genericCases(facts), ...drawn]),
      refusals: compileCases(draw(refusals(facts.pmus), 1)),
    };
    for (const [name, { input }] of Object.entries(inputs)) writeFileSync(join(cwd, name), input);

    const options = ['--machine', JSON.stringify(facts.settings)];
    const asUser = 'echo 2 >/proc/sys/kernel/perf_event_paranoid; setpriv --bounding-set -all';
    const runs = [
      exec([...options, '--workload', 'program'], privileged('exec'), { cwd, timeout: BOOT_TIMEOUT_MS }),
      exec([...options, '--perf-paranoid', '2'], unprivileged('exec'), { cwd, timeout: BOOT_TIMEOUT_MS }),
      boot(['--machine', machine], `${privileged('linux')}\n${asUser} ${unprivileged('linux')}`, { cwd }),
    ];
    expect(runs.map(({ status, stderr }) => status && stderr)).toEqual([0, 0, 0]);

    const [ours, linux] = ['exec', 'linux'].map((kernel) =>
      Object.entries(inputs).flatMap(([name, { describe }]) => describe(bytesOf(`${kernel}.${name}`))),
    );
    const differing = ours.flatMap((lines, index) => (lines.join() === linux[index].join() ? [] : index));
    const unexpected = differing.filter((index) => index >= known.length).slice(0, 5);
    const seen = (kernel, cases) => ({
      sysfs: sysfsOf(kernel),
      lines: linesOf(kernel),
      cases: unexpected.map((index) => cases[index]),
    });
    expect(seen('exec', ours)).toEqual(seen('linux', linux));
    // The comparison can fail: it sees each listed difference that has a case.
    expect(differing).toEqual(known.map((_, index) => index));
    expect(sysfsOf('linux')['cpu/format/event']).toMatch(/^config:0-7/);
    expect(linesOf('linux')).toContain('inherited: 8 15 9 11 4, and after a reset 7');
  },
  2 * BOOT_TIMEOUT_MS,
);

test('the differences that the comparison allows are those of docs/perf.md', () => {
  const [table] = /## Where it differs from Linux[^]*?\n## /.exec(readFileSync(join(root, 'docs/perf.md'), 'utf8'));
  const subjects = [...table.matchAll(/^\| (.*?) +\|/gm)].map(([, text]) => text.replace(/\[(.*?)\]\(.*?\)/g, '$1'));
  expect(subjects.slice(2)).toEqual(Object.keys(DIFFERENCES));
});

import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pmulab } from '../../support/cli';
import { compileC, openFolder } from '../../support/exec';
import { boot, qemuTest } from './support';

const cwd = openFolder();
let image;

function run(...options) {
  image ??= compileC(
    cwd,
    'an image, with a comma',
    `#include "${__dirname}/programs/bare-metal.c"`,
    ...['-m32', '-w', '-nostdlib', '-static', '-fno-pie', '-fno-stack-protector', '-fcf-protection=none'],
    '-Wl,-N,-Ttext=0x100000,--build-id=none',
    '-fno-toplevel-reorder',
  );
  return boot(['--machine', 'skylake', '--kernel', image, ...options], [], { cwd });
}

const valuesOf = ({ out }) =>
  Object.fromEntries(out.map((line) => line.split(' ')).map(([name, value]) => [name, parseInt(value, 16)]));

const within = (expected, share) => expect.closeTo(expected, -Math.log10(2 * expected * share));

qemuTest()('an image counts exactly, takes interrupts and faults, and has the clocks of its machine', () => {
  const result = run();
  expect(result).toMatchObject({ status: 0, stderr: '' });
  expect(valuesOf(result)).toEqual({
    instructions: 1000 * 9 + 500 * 2 + 5,
    branches: 1000 * 2 + 500 * 2 + 1,
    'not-taken': 500 + 1,
    // The ADD, the string instruction and the return load. The ADD and the call store.
    loads: 1000 * 2 + 500,
    stores: 1000 + 500,
    // The 100,000th branch overflows the counter, and the interrupt masks the entry.
    'core-interrupts': 1,
    'turns-left': 200_000,
    status: 1,
    entry: 0x1_0040,
    // 3,200,000 cycles at 3.2 GHz are 1 ms, and the TSC has 4 GHz.
    'uncore-tsc': within(4_000_000, 1e-4),
    // The workload has 1.25 instructions in a cycle, so 2,500,000 take 2,000,000 cycles of 4 GHz.
    ns: within(500_000, 1e-4),
    tsc: within(2_000_000, 1e-4),
    aperf: within(2_000_000, 1e-4),
    bridge: 0x191f_8086,
    'bridge-by-ecam': 0x191f,
    'qemus-own': 0x2918_8086,
    // The CPU reads 9.6 GB/s and devices 38.4 MB/s, for 0.5 ms.
    lines: within((9.6384e9 * 0.5e-3) / 64, 0.01),
    faults: 3,
  });
});

qemuTest()('a slow workload slows the guest, and its timers stay on time', () => {
  expect(valuesOf(run('--workload', '{ipc: 0.1}'))).toMatchObject({
    instructions: 10_005,
    'turns-left': 200_000,
    'uncore-tsc': within(4_000_000, 1e-3),
    ns: within(6_250_000, 1e-4),
    aperf: within(25_000_000, 1e-4),
  });
});

qemuTest('nm')('--check, --trace, --truth and report work, and name the function behind a finding', () => {
  const { status, stderr } = run(...'--check --trace run.jsonl --truth truth.jsonl -e r81d0:u,r81d0'.split(' '));
  const mistake = /error: .*\[reserved-bit-set\]\n +function: make_mistakes\n/;
  expect({ status, stderr }).toEqual({ status: 1, stderr: expect.stringMatching(mistake) });
  expect(pmulab('check', join(cwd, 'run.jsonl')).out.join('\n')).toMatch(mistake);
  expect(pmulab('report -o - --format perfetto', join(cwd, 'run.jsonl')).out.join('\n')).toContain('make_mistakes');
  const truth = readFileSync(join(cwd, 'truth.jsonl'), 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  expect(truth.slice(0, 2).map((line) => line['true-value'])).toEqual(['10005', '3001']);
  expect(Number(truth.at(-1)['true-value'])).toBeGreaterThan(5 * 2500);
});

qemuTest()('a fault applies to the guest', () => {
  // The interrupt comes 10 µs late, in which the loop makes 50,000 more turns.
  expect(valuesOf(run('--fault', 'late-pmi=10us'))['turns-left']).toEqual(within(150_000, 1e-3));
});

qemuTest()("the command line stays text, and the image's status is pmulab's", () => {
  const text = 'e,a=b  "$(c)" \n-d';
  expect(run('--append', text)).toMatchObject({ status: 7, stdout: text, stderr: '' });
});

qemuTest().each([
  ['halt', 'every CPU of the guest has halted, and nothing wakes one'],
  ['spin --timeout 1s', 'the guest did not finish in time'],
  ['reset', 'the image reset the machine, or turned it off'],
])('an image that does not finish fails: %s', (words, message) => {
  expect(run('--append', ...words.split(' '))).toMatchObject({ status: 1, err: [`pmulab: ${message}`] });
});

qemuTest()('a QEMU that lacks a function is named, with the builds that work', () => {
  // It loads the plugin as QEMU would, and has none of QEMU's functions.
  const source = `#include <dlfcn.h>
    int main(void) { ((int (*)(long))dlsym(dlopen("/dev/fd/5", RTLD_NOW), "qemu_plugin_install"))(0); }`;
  const { status, stderr } = run('--qemu', compileC(cwd, 'qemu', source, '-ldl'));
  expect(status).toBe(1);
  expect(stderr).toMatch(/qemu does not export what boot needs: .*cpu_restore_state, .*current_cpu\. Debian 12's/);
});

qemuTest()("QEMU's own failure is not taken for an image's success", () => {
  writeFileSync(join(cwd, 'failing'), '#!/bin/sh\necho "no such option" >&2; exit 1\n', { mode: 0o755 });
  expect(run('--qemu', 'failing')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/failing did not start\. .* It said:\nno such option\n$/),
  });
  expect(spawnSync('ls', [cwd], { encoding: 'utf8' }).stdout).not.toContain('pmulab-boot');
});

import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { scan } from '../../../../guest/exec/cpu/scan';
import { compileC, execTest, openFolder } from '../../../support/exec';
import { built } from '../programs';

const folder = openFolder();
const addressesIn = (path) =>
  scan(readFileSync(path))
    .sites.map(([, address]) => address)
    .sort((a, b) => a - b);

const disassembled = (path) =>
  execFileSync('sh', [
    '-c',
    `objdump -d --no-show-raw-insn "$0" | grep -E ':\\s(cpuid|rdtscp?|rdpmc) *$' || true`,
    path,
  ])
    .toString()
    .split('\n')
    .filter(Boolean)
    .map((line) => parseInt(line, 16));

execTest('objdump', '/bin/bash')('the instructions found are those that objdump finds', () => {
  const program = built(folder, 'cpus', '-static', '-DSTATIC');
  expect(disassembled(program).length).toBeGreaterThan(10);
  for (const path of [program, '/bin/bash']) expect(addressesIn(path)).toEqual(disassembled(path));
});

execTest()('a table of constants among the code is left alone', () => {
  let state = 1;
  const noise = () => Array.from({ length: 61 }, () => ((state = (state * 48_271) % 2_147_483_647) >> 8) & 0xff);
  const rows = Array.from({ length: 200 }, () => `.byte ${[...noise(), 0x0f, 0xa2].join()}\\n`);
  const source = `__asm__(".text\\n${rows.join('')}"); int main(void) { return 0; }`;
  expect(addressesIn(compileC(folder, 'table', source))).toEqual([]);
});

execTest('/bin/bash')('a file that is damaged, or is not a program, has no trapped instructions', () => {
  const program = readFileSync('/bin/bash');
  for (const file of [Buffer.alloc(0), Buffer.from('#!/bin/sh\n'), program.subarray(0, 20), program.subarray(0, 100)])
    expect(scan(file).sites).toEqual([]);
});

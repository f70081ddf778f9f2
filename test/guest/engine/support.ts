import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { compileC, exec, execTest } from '../../support/exec';

export const MACHINES = ['zen5', 'skylake'];
export const programs = join(__dirname, 'programs');

export const engineTest = (...tools) => execTest('valgrind', ...tools);

export const onEngine = (machine, command, options = [], settings = {}) =>
  exec(['--machine', machine, '--workload', 'program', ...options], command, settings);

/** Compiles one of `programs/` into a folder. */
export const built = (folder, name, ...flags) =>
  compileC(folder, name, `#include "${programs}/${name}.c"`, '-mno-red-zone', ...flags);

/** Three instructions. */
export const EXIT = 'mov $60, %eax; xor %edi, %edi; syscall';

/** Builds a program that has only these instructions. */
export function assembled(folder, name, code) {
  writeFileSync(join(folder, `${name}.s`), `.globl _start\n_start:\n${code}\n.section .note.GNU-stack\n`);
  return compileC(folder, name, '', join(folder, `${name}.s`), '-nostdlib', '-static');
}

/** The loop of `programs/loop.h`, as a program with 4 other instructions. */
export const loopProgram = (folder, turns) =>
  compileC(
    folder,
    `loop-${turns}`,
    `#include "${programs}/loop.h"
     __attribute__((naked)) void _start(void) {
       __asm__ volatile("mov $${turns}, %%ecx\\n" LOOP "${EXIT.replaceAll('%', '%%')}" ::);
     }`,
    ...['-nostdlib', '-static', '-fcf-protection=none'],
  );

/** Each event's name for perf, by machine. The raw codes are from the vendors' manuals. */
export const EVENTS = {
  zen5: { loads: 'r0129:u', stores: 'r0229:u', taken: 'r00c4:u', returns: 'r00c8:u', flops: 'r0f03:u' },
  skylake: {
    ...{ loads: 'r81d0:u', stores: 'r82d0:u', taken: 'r20c4:u', returns: 'r08c4:u', conditional: 'r01c4:u' },
    ...{ scalarDouble: 'r01c7:u', scalarSingle: 'r02c7:u', double128: 'r04c7:u', single128: 'r08c7:u' },
    ...{ double256: 'r10c7:u', single256: 'r20c7:u', locked: 'r21d0:u' },
  },
};

/**
 * Runs `perf stat` once for each entry of `runs`, all in one `exec`. An entry is a command and its events, where an
 * event is a key of EVENTS or a name of perf's. Returns each run's counts by event.
 */
export function perfStat(machine, runs, options = []) {
  const lines = runs.map(([command, events, perfOptions = '']) => {
    const names = events.map((event) => EVENTS[machine][event] ?? event);
    return `perf stat -x, --log-fd 3 ${perfOptions} -e ${names} ${command} 3>&1 >/dev/null`;
  });
  const { out } = onEngine(machine, lines.join('\n'), options);
  return runs.map(([, events]) =>
    Object.fromEntries(events.map((event) => [event, Number(out.shift()?.split(',')[0])])),
  );
}

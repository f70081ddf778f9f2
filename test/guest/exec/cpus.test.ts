import { maskToHost } from '../../../guest/exec/cpu/features';
import { compileC, execTest, openFolder } from '../../support/exec';
import { built, results } from './programs';

const folder = openFolder();

// CPU 24 is the first of socket 1, whose APIC IDs begin at 64; CPU 48 is CPU 0's sibling.
const onSocket1 = 'cpu 24 24 node 1 apic 64 aux 1018';
const expected = {
  vendor: 'GenuineIntel',
  constant: '330f310fa20f',
  online: '96',
  'no such CPU': 'EINVAL',
  'small mask': 'EINVAL',
  pinned: onSocket1,
  'new thread': onSocket1,
  'moved thread': 'cpu 48 48 node 0 apic 1 aux 30',
  child: onSocket1,
  rdpmc: '12345678',
  'bad rdpmc': 'SEGV',
  ud2: 'ILL',
  'tsc in MHz': '2100',
};
const options = '--machine skylake-sp --no-perf';

execTest()('a program and the library that it loads run on the simulated CPUs', () => {
  const source =
    '#include <cpuid.h>\nunsigned signature(void) { unsigned a, b, c, d; __cpuid(1, a, b, c, d); return a; }';
  const library = compileC(folder, 'library.so', source, '-shared', '-fPIC');
  expect(results(options, [built(folder, 'cpus'), library])).toEqual({ ...expected, library: '50654' });
});

execTest()('a static, stripped program without unwind tables runs on the simulated CPUs', () => {
  const flags = ['-static', '-s', '-DSTATIC', '-fno-asynchronous-unwind-tables'];
  expect(results(options, [built(folder, 'cpus', ...flags)])).toEqual(expected);
});

execTest()("a task's files in /proc show its simulated CPUs", () => {
  const script = `taskset -c 33-35 sh -c 'grep Cpus_allowed /proc/self/status; echo on: $(cut -d " " -f 39 /proc/$$/stat)'`;
  expect(results('--machine skylake-sp', script)).toEqual({
    Cpus_allowed: '\t00000000,0000000e,00000000',
    Cpus_allowed_list: '\t33-35',
    on: '33',
  });
});

test('CPUID announces no instruction that the host lacks, and keeps what describes the PMU', () => {
  const [all, none] = [0xffff_ffff, 0].map((word) => ({ eax: word, ebx: word, ecx: word, edx: word }));
  const [avx, pdcm, avx512, resourceMonitoring, sse2] = [2 ** 28, 2 ** 15, 2 ** 16, 2 ** 12, 2 ** 26];
  expect(maskToHost(all, 1, 0, () => none).ecx & (avx | pdcm)).toBe(pdcm);
  expect(maskToHost(all, 7, 0, () => none).ebx & (avx512 | resourceMonitoring)).toBe(resourceMonitoring);
  expect(maskToHost(none, 1, 0, () => all).edx & sse2).toBe(sse2);
  expect(maskToHost(none, 7, 0, () => all)).toEqual(none);
  expect(maskToHost(all, 0xa, 0, () => none)).toEqual(all);
});

// The watts follow by hand from docs/tools.md: a socket's, plus a core's for each core that runs.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { execTest, openFolder } from '../../../support/exec';
import { expectWithinOnePercent, run } from './support';

const folder = openFolder();

function summaryOf(text) {
  const [names, values] = text
    .trimEnd()
    .split('\n')
    .slice(-2)
    .map((line) => line.split('\t'));
  return Object.fromEntries(names.map((name, index) => [name, Number(values[index])]));
}

/** Both cores run for half of the time, and read 6.4 GB/s on average. */
const halfIdle = {
  phases: [
    { duration: '1ms', memory: { read: '12.8GB/s' } },
    { duration: '1ms', cpus: 'none' },
  ],
};

execTest('turbostat').each([
  ['zen5', { PkgWatt: 40 + 5, CorWatt: 5 }],
  ['skylake', { PkgWatt: 10 + 15, CorWatt: 15, RAMWatt: 4 + 1 }],
  ['skylake-sp', { PkgWatt: 30 + 5, RAMWatt: 4 + 1 }],
  ['goldmont', { PkgWatt: 2 + 2 }],
])('turbostat on %s', (preset, watts) => {
  const machine = { extends: preset, sockets: 1, cores: 2, smt: false, clocks: { core: '2500MHz', tsc: '2000MHz' } };
  const truth = join(folder, `${preset}.jsonl`);
  const options = ['--truth', truth, '-e', 'power/energy-pkg/'];
  const { stdout } = run(machine, ['timeout', '60', 'turbostat', '-qS', '-n1', '-i10'], { load: halfIdle, options });
  expectWithinOnePercent(summaryOf(stdout), { ...watts, Bzy_MHz: 2500, 'Busy%': 50, TSC_MHz: 2000 });
  const energy = JSON.parse(readFileSync(truth, 'utf8').trimEnd().split('\n').at(-1));
  expectWithinOnePercent(energy, { 'true-joules': 10 * watts.PkgWatt, 'true-value': 10 * watts.PkgWatt * 2 ** 32 });
});

execTest('turbostat', 'valgrind')('turbostat runs on the engine, where it raises its limit on open files', () => {
  const command = 'ulimit -n 1024; turbostat -qS sleep 10 2>&1';
  const { stdout } = run({ extends: 'zen5', cores: 1 }, command, { load: 'program' });
  expectWithinOnePercent(summaryOf(stdout), { PkgWatt: 40 });
});

const zones = (machine, script, load = 'mixed') => run(machine, `cd /sys/class/powercap; ${script}`, { load }).out;

// Linux rounds its unit down to 15,258 or 61,035 nJ, and takes 15,300 nJ for a server's DRAM.
execTest()('powercap on a server', () => {
  const script = `sleep 2; grep . */name *:1*/energy_uj *:1*/max_energy_range_uj
    cd intel-rapl:1; echo 95100000 >constraint_0_power_limit_uw; echo 28000000 >constraint_1_time_window_us; echo 1 >enabled
    cat constraint_0_power_limit_uw constraint_1_time_window_us enabled constraint_1_name; pwd -P
    dd if=/dev/cpu/2/msr bs=8 count=1 skip=1552 iflag=skip_bytes 2>/dev/null | od -An -tx8`;
  expect(zones({ extends: 'skylake-sp', cores: 2 }, script, { ipc: 1 })).toEqual([
    'intel-rapl:0/name:package-0',
    'intel-rapl:0:0/name:dram',
    'intel-rapl:1/name:package-1',
    'intel-rapl:1:0/name:dram',
    `intel-rapl:1/energy_uj:${Math.floor(80 * 2 ** 14 * 61.035)}`,
    `intel-rapl:1:0/energy_uj:${Math.floor(8 * 2 ** 16 * 15.3)}`,
    'intel-rapl:1/max_energy_range_uj:262143328850',
    'intel-rapl:1:0/max_energy_range_uj:65712999613',
    // 760 eighths of a watt, and 2^14 × 1.75 units of 976 µs.
    ...['95000000', '27983872', '1', 'short_term'],
    '/sys/devices/virtual/powercap/intel-rapl/intel-rapl:1',
    ' 00dd8000000182f8',
  ]);
});

execTest()('on AMD, powercap has no limits, its core is one core, and its count wraps', () => {
  const script = 'sleep 2000; grep . */name */energy_uj; ls intel-rapl:0:0/';
  expect(zones({ extends: 'zen5', cores: 2 }, script)).toEqual([
    'intel-rapl:0/name:package-0',
    'intel-rapl:0:0/name:core',
    `intel-rapl:0/energy_uj:${Math.floor((100_000 - 65_536) * 2 ** 16 * 15.258)}`,
    `intel-rapl:0:0/energy_uj:${Math.floor(10_000 * 2 ** 16 * 15.258)}`,
    ...['enabled', 'energy_uj', 'max_energy_range_uj', 'name'],
  ]);
});

execTest('wrmsr')('/proc/interrupts counts the interrupts of each online CPU', () => {
  // A counter that starts at -1000 overflows once.
  const overflow = 'wrmsr -p 3 0xc0010201 0xfffffffffc18; wrmsr -p 3 0xc0010200 0x5300c0; sleep 1';
  const machine = { extends: 'zen5', cores: 2, offline: '1' };
  const { out } = run(machine, `${overflow}; ${overflow}; grep -E 'CPU|NMI|PMI' /proc/interrupts`, { load: 'mixed' });
  expect(out).toEqual([
    '           CPU0       CPU2       CPU3       ',
    'NMI:          0          0          2   Non-maskable interrupts',
    'PMI:          0          0          2   Performance monitoring interrupts',
  ]);
});

import { parts } from '../../../pmu/parts';
import { SimulatedMachine } from '../../../sim';
import { formatMask } from '../../../guest/kernel/cpus/cpu-set';
import { systemFiles } from '../../../guest/kernel/system-files';

/** The file at a path, without following links. */
function find(files, path) {
  let found;
  for (const [name, entry] of files) {
    const file = entry.exists ? (entry.exists() ? entry.file : undefined) : entry;
    if (name === path) found = file;
    else if (path.startsWith(`${name}/`) && file?.directory)
      found = find(file.directory(), path.slice(name.length + 1));
  }
  return found;
}

function linux(choice, options = {}) {
  const machine = new SimulatedMachine(choice, { workload: {}, ...options });
  const files = systemFiles(machine);
  const file = (path) => find(files, path.replace(/^cpu\//, '/sys/devices/system/cpu/'));
  const read = (path) => {
    const found = file(path);
    return (found?.read ? found.read() : found)?.replace(/\n$/, '');
  };
  const processors = () =>
    read('/proc/cpuinfo')
      .trim()
      .split('\n\n')
      .map((block) => Object.fromEntries(block.split('\n').map((line) => line.split(/\t*: ?/))));
  return { machine, file, read, processors };
}

test.each([
  [[0, 1], 2, '3'],
  [[0, 4], 8, '11'],
  [[1], 10, '002'],
  [[31, 32], 36, '1,80000000'],
  [[0, 64, 95], 96, '80000001,00000000,00000001'],
])('the mask of %j among %d CPUs is %s', (members, size, text) => {
  expect(formatMask(members, size)).toBe(text);
});

test.each(parts.map(({ name }) => name))('/proc/cpuinfo on %s has the flags that 64-bit programs need', (name) => {
  const flags = linux(name).processors()[0].flags.split(' ');
  expect(flags).toEqual(expect.arrayContaining(['fpu', 'tsc', 'msr', 'cmov', 'fxsr', 'syscall', 'lm']));
  expect(flags.includes('arch_perfmon')).toBe(!/^(zen|knc)/.test(name));
  expect(flags.includes('avx512f')).toBe(
    ['zen4', 'zen5', 'skylake-sp', 'cascadelake', 'icelake-sp', 'sapphirerapids', 'knl'].includes(name),
  );
  expect(flags.includes('perfmon_v2')).toBe(['zen4', 'zen5'].includes(name));
});

test('a CPU of the second socket has its place in /proc/cpuinfo and in sysfs', () => {
  const { processors, read } = linux({ extends: 'skylake-sp', offline: '30' });
  expect(processors().find(({ processor }) => processor === '73')).toMatchObject({
    model: '85',
    stepping: '4',
    'physical id': '1',
    'core id': '1',
    apicid: '67',
    siblings: '47',
    'cpu cores': '24',
    'cache size': '33792 KB',
  });
  expect(read('cpu/cpu73/topology/thread_siblings_list')).toBe('25,73');
  expect(read('cpu/cpu73/cache/index3/shared_cpu_list')).toBe('24-29,31-47,72-95');
  expect(read('/sys/devices/pci0000:ae/0000:ae:0a.2/local_cpus')).toBe('ffffff00,0000ffff,bf000000');
  expect(read('/sys/devices/pci0000:ae/0000:ae:0a.2/numa_node')).toBe('1');
});

test('core IDs have the gaps of the APIC IDs', () => {
  const { read } = linux({ extends: 'zen5', smt: false });
  expect([7, 8].map((cpu) => read(`cpu/cpu${cpu}/topology/core_id`))).toEqual(['7', '16']);
  expect(read('cpu/smt/active')).toBe('0');
});

test('complexes of different sizes have an L3 each', () => {
  const { read } = linux({ extends: 'zen5', cores: 14, complexes: 3 });
  expect([0, 5, 10].map((cpu) => read(`cpu/cpu${cpu}/cache/index3/shared_cpu_list`))).toEqual([
    '0-4,14-18',
    '5-9,19-23',
    '10-13,24-27',
  ]);
});

test('a CPU that goes offline leaves every list, and loses its topology', () => {
  const { machine, processors, read } = linux('skylake', { faults: ['cpu-offline=5@1ms'] });
  const paths = [
    'online',
    'offline',
    'present',
    'cpu5/online',
    'cpu5/topology/core_id',
    'cpu1/topology/core_cpus_list',
  ];
  const state = () => [processors().length, ...paths.map((path) => read(`cpu/${path}`))];
  expect(state()).toEqual([8, '0-7', '', '0-7', '1', '1', '1,5']);
  machine.advance('2ms');
  expect(state()).toEqual([7, '0-4,6-7', '5', '0-7', '0', undefined, '1']);
});

test('/proc/stat follows the workload', () => {
  const phases = [{ duration: '300ms' }, { duration: '200ms', ring: 'kernel' }];
  const { machine, read } = linux({ extends: 'haswell', cores: 1 }, { workload: { cpus: '1', phases } });
  machine.advance('1s');
  expect(read('/proc/stat').split('\n').slice(0, 4)).toEqual([
    'cpu  60 0 40 100 0 0 0 0 0 0',
    'cpu0 0 0 0 100 0 0 0 0 0 0',
    'cpu1 60 0 40 0 0 0 0 0 0 0',
    expect.stringMatching(/^intr /),
  ]);
});

test('MCFG has a checksum, and an entry for each bus', () => {
  const table = linux({ extends: 'skylake-sp', per_socket: [{ segment: 2 }] }).file('/sys/firmware/acpi/tables/MCFG');
  const entries = table.subarray(44).toString('hex').match(/.{32}/g);
  expect([table.toString('latin1', 0, 4), table.readUInt32LE(4)]).toEqual(['MCFG', 44 + 8 * 16]);
  expect(table.reduce((sum, byte) => sum + byte) % 256).toBe(0);
  expect(entries.map((entry) => entry.slice(16, 24))).toEqual([
    ...['80', '85', 'ae', 'd7'].map((bus) => `0000${bus}${bus}`),
    ...['00', '17', '3a', '5d'].map((bus) => `0200${bus}${bus}`),
  ]);
});

test('procfs names a bus by its segment too, unless that is 0', () => {
  const { file } = linux({ extends: 'skylake-sp', per_socket: [{ segment: 2 }] });
  expect(['0002:3a/0a.2', 'ae/0a.2', '3a/0a.2'].map((path) => file(`/proc/bus/pci/${path}`))).toEqual([
    { pciConfig: '0002:3a:0a.2' },
    { pciConfig: '0000:ae:0a.2' },
    undefined,
  ]);
});

test("writing to nmi_watchdog frees the watchdog's counter, and takes it again", () => {
  const { machine, file, read } = linux('skylake', { faults: ['nmi-watchdog'] });
  const path = '/proc/sys/kernel/nmi_watchdog';
  const state = () => [read(path), (machine.bus.readMsr(0, 0x38d) & 0x30n) !== 0n];
  expect(state()).toEqual(['1', true]);
  file(path).write('0\n');
  expect(state()).toEqual(['0', false]);
  file(path).write('1');
  expect(state()).toEqual(['1', true]);
  expect(() => file(path).write('off')).toThrow('EINVAL');
  expect(linux('skylake').read(path)).toBe('0');
});

test('the lockdown file marks the level', () => {
  const levels = [[], ['lockdown']].map((faults) => linux('zen5', { faults }).read('/sys/kernel/security/lockdown'));
  expect(levels).toEqual(['[none] integrity confidentiality', 'none [integrity] confidentiality']);
});

test('a governor can be chosen, and the clock stays', () => {
  const { file, read } = linux('skylake');
  const policy = 'cpu/cpufreq/policy3';
  const governor = file(`${policy}/scaling_governor`);
  governor.write('powersave\n');
  expect([governor.read(), read(`${policy}/scaling_cur_freq`)]).toEqual(['powersave\n', '4000000']);
  expect(() => governor.write('fastest')).toThrow('EINVAL');
});

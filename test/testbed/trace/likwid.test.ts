import { join } from 'node:path';
import { createMachine } from '../../../index';
import { scratchFolder } from '../../support/cli';
import { exec, execTest } from '../../support/exec';
import { raisesGp } from '../../support/faults';
import { asCommands, readAll, samplePath, sampleText } from './support';

const save = scratchFolder();
const debug = (text) => (/^(ERROR|MSR)/.test(text) ? text : `DEBUG - [some_routine:12] ${text} `);
const read = (machine, ...lines) => readAll(save('log', `${lines.map(debug).join('\n')}\n`), machine);
const commands = (...args) => asCommands(read(...args).traffic);
const DAEMON = 'Adjusting functions for x86 architecture in daemon mode';

test('in direct mode, the lines about one access give one', () => {
  const { format, entries, traffic, warnings } = readAll(samplePath('likwid-direct.txt'), 'skylake-sp');
  expect({ format, warnings }).toEqual({ format: 'likwid', warnings: [] });
  // CPU 24 is in socket 1, whose memory controllers are on bus ae.
  expect(asCommands(traffic)).toEqual([
    'rdmsr -p 24 0x1a0',
    'wrmsr -p 24 0x186 0x4100c0',
    'setpci -s 0000:ae:0a.2 d8.l=400304',
    'setpci -s 0000:ae:0c.2 d8.l=400304',
    'wrmsr -p 24 0xc1 0x0',
    'setpci -s 0000:ae:0a.2 a0.l=0',
    'rdpmc -p 24 0x0  # 0x1dcd6500',
    'setpci -s 0000:ae:0c.2 a0.l  # 0x16b92e3',
    'rdmsr -p 24 0x186  # 0x4100c0',
    'wrmsr -p 24 0x38f 0x0',
  ]);
  expect(entries.map(({ line }) => line)).toEqual([4, 8, 10, 11, 12, 13, 15, 16, 18, 20]);
});

test('the daemon moves 8 bytes in PCI space', () => {
  expect(
    commands(
      'skylake-sp',
      DAEMON,
      'READ_REG_1 [0] Device 5 Register 0xA0 , Flags: 0x11777BE0F',
      'CLEAR_CTL [0] Device 17 Register 0x350 , Flags: 0x0',
    ),
  ).toEqual([
    'setpci -s 0000:3a:0a.2 a0.l  # 0x1777be0f',
    'setpci -s 0000:3a:0a.2 a4.l  # 0x1',
    'setpci -s 0000:5d:0e.0 350.l=0',
    'setpci -s 0000:5d:0e.0 354.l=0',
  ]);
});

test.each([
  ['5.2', 10, 14],
  ['5.3', 26, 30],
  ['5.4 and 5.5', 54, 58],
])('the devices of version %s are found', (_, channel, m2m) => {
  const [first, second] = [`Device ${channel} Register 0xD8`, `Device ${m2m} Register 0x228`];
  expect(commands('skylake-sp', `CLEAR_CTL [0] ${first} , Flags: 0x0`, `CLEAR_CTL [0] ${second} , Flags: 0x0`)).toEqual(
    ['setpci -s 0000:3a:0c.6 d8.l=0', 'setpci -s 0000:3a:09.0 228.l=0'],
  );
});

test('a PCI offset that is printed like an MSR is never taken for one', () => {
  const { traffic, warnings } = read(
    'skylake-sp',
    'SETUP_MBOX [0] Register 0xD8 , Flags: 0x400304',
    'SETUP_CBOX [0] Register 0xE01 , Flags: 0x400137',
    'READ_REG_1 [0] Device 200 Register 0xA0 , Flags: 0x1',
  );
  expect(asCommands(traffic)).toEqual(['wrmsr -p 0 0xe01 0x400137']);
  expect(warnings).toEqual([expect.stringMatching(/^FILE:1: left out 2 of the accesses/)]);
});

test("a client's memory counters are in memory space", () => {
  expect(commands('skylake', 'READ_MBOX [0] Register 0x1 , Flags: 0x2A')).toEqual(['devmem 0xfed15050 32  # 0x2a']);
});

test("AMD's routines print a count beside its control's address", () => {
  expect(
    commands(
      'zen5',
      'READ_CTRL [1] Register 0xC0010200 , Flags: 0x100C0',
      'START_CTRL [1] Register 0xC0010200 , Flags: 0x4100C0',
      'READ_CTR [1] Register 0xC0010200 , Flags: 0x64',
      'OVERFLOW [1] Register 0xC0010200 , Flags: 0x64',
    ),
  ).toEqual(['rdmsr -p 1 0xc0010200  # 0x100c0', 'wrmsr -p 1 0xc0010200 0x4100c0', 'rdmsr -p 1 0xc0010201  # 0x64']);
});

test('failures are found in both modes', () => {
  expect(
    commands(
      'skylake',
      DAEMON,
      "Got error 'failed to read/write register' from access daemon reading reg 0x64D at CPU 1",
      'SETUP_PMC [1] Register 0x186 , Flags: 0x1',
      "Got error 'access to this register is not allowed' from access daemon writing reg 0x186 at CPU 1",
    ),
  ).toEqual(['rdmsr -p 1 0x64d  # EIO', 'wrmsr -p 1 0x186 0x1  # EACCES']);
  expect(
    commands(
      'skylake',
      'Write MSR counter 0x38F with WRMSR instruction on CPU 0 data 0x0',
      'ERROR - [./src/includes/perfmon_skylake.h:perfmon_setupCounterThread_skylake:800] Operation not permitted.',
      'MSR write operation failed',
    ),
  ).toEqual(['wrmsr -p 0 0x38f 0x0  # EPERM']);
});

test('a damaged access is refused, a cut one is not, and a log without any gets a warning', () => {
  expect(() => read('skylake', DAEMON, 'SETUP_PMC [0] Register 0xZZ , Flags: 0x1')).toThrow(
    /:2: the line begins as a register access/,
  );
  const line = debug('SETUP_PMC [0] Register 0x186 , Flags: 0x4300C0').trimEnd();
  for (let length = 1; length <= line.length; length++) {
    const { warnings } = readAll(save('log', sampleText('likwid-direct.txt') + line.slice(0, length)), 'skylake-sp');
    expect(warnings).toEqual([expect.stringMatching(/^FILE:23: .*cut (off|short)/)]);
  }
  expect(read('skylake', DAEMON).warnings).toEqual([expect.stringMatching(/run LIKWID with -V 3/)]);
});

describe('the log of the real likwid-perfctr, against the trace of the same run', () => {
  const isSame = (logged, made) =>
    ['kind', 'space', 'cpu', 'address', 'index', 'pciFunction', 'offset'].every((key) => logged[key] === made[key]) &&
    (logged.value === undefined || logged.value === made.value);

  execTest('likwid-perfctr').each([
    ['direct', 'skylake-sp', 'MEM', ['msr', 'pci', 'rdpmc']],
    ['daemon', 'skylake-sp', 'MEM', ['msr', 'pci']],
    ['direct', 'haswell', 'BRANCH', ['msr', 'rdpmc']],
  ])('in %s mode on %s', (mode, machine, group, spaces) => {
    const path = join(save.folder, 'real.jsonl');
    const settings = JSON.stringify({ extends: machine, cores: 2, smt: false });
    const likwid = `likwid-perfctr -M ${mode === 'direct' ? 0 : 1} -V 3 -C N:0-${machine === 'haswell' ? 1 : 3} -g ${group} sleep 1`;
    const { status, stdout } = exec(
      ['--machine', settings, '--workload', 'stream', '--trace', path],
      // LIKWID uses RDPMC only where Linux allows it to every process.
      ['sh', '-c', `echo 2 > /sys/devices/cpu/rdpmc && exec ${likwid}`],
    );
    expect(status).toBe(0);
    const { traffic, warnings } = readAll(save('real.log', stdout), settings);
    // LIKWID also probes for registers that the model lacks, and does not log that those accesses fail.
    const { bus } = createMachine(settings);
    const exists = ({ space, address }) => space && !(space === 'msr' && raisesGp(() => bus.readMsr(0, address)));
    const [logged, made] = [traffic.filter(exists), readAll(path).traffic.filter(exists)];
    expect(warnings).toEqual([]);
    expect([...new Set(logged.map(({ space }) => space))].sort()).toEqual(spaces);

    // Every access of the log was made, with that value, and in that order.
    let position = 0;
    const invented = logged.filter((each) => {
      const found = made.findIndex((other, index) => index >= position && isSame(each, other));
      position = Math.max(position, found + 1);
      return found < 0;
    });
    expect(asCommands(invented)).toEqual([]);

    // Direct mode logs every MSR access, and both modes log each write that programs something.
    const place = ({ kind, cpu, address, pciFunction, offset }) => [kind, cpu, address, pciFunction, offset].join();
    const isLogged = ({ kind, space, value, address }) =>
      (mode === 'direct' && space === 'msr') || (kind === 'write' && value !== 0n && address !== 0x390);
    expect(logged.filter(isLogged).map(place)).toEqual(made.filter(isLogged).map(place));
  });
});

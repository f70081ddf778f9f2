import { DeviceBus } from '../../../driver/linux/device-bus';
import { discoverHost, unsupportedReason, processorOf } from '../../../driver/linux/processor';
import { BusError, DriverError, InputError } from '../../../index';
import { cpuinfo, failure, mockLinux, small } from './mock-linux';

const IMC = '0000:3a:0a.2';
const LOCKED = { '/sys/kernel/security/lockdown': 'none [integrity] confidentiality' };
const open = (settings, options, mode = 'write') => {
  const system = mockLinux(settings, options);
  return { system, bus: new DeviceBus(system, mode) };
};
const throwing = (code) => () => {
  throw failure(code);
};
const refused = (message) => new BusError(/\((\w+)\)$/.exec(message)[1], message.replace(/ \(\w+\)$/, ''));

test('each access goes to its file and position, and each file is opened once', () => {
  const { system, bus } = open(small.server);
  for (let round = 0; round < 2; round++) {
    bus.writeMsr(1, 0x4c1, 0x8765_4321_0fedn);
    bus.writePci('3A:0a.2', 0xd8, 0x8040_0304);
    expect([bus.readMsr(1, 0x4c1), bus.readMsr(0, 0x4c1), bus.readPci(IMC, 0xd8) & 0xffffn]).toEqual([
      0x8765_4321_0fedn,
      0n,
      0x304n,
    ]);
    expect(bus.cpuid(1, 0xb, 1)).toEqual(system.machine.bus.cpuid(1, 0xb, 1));
    expect(bus.cpuid(1, 0xb)).toEqual(system.machine.bus.cpuid(1, 0xb, 0));
    expect(bus.cpuid(0, 0xb)).toEqual(system.machine.bus.cpuid(0, 0xb, 0));
    expect(bus.cpuid(1, 0)).toMatchObject({ ebx: 0x756e6547, ecx: 0x6c65746e, edx: 0x49656e69 });
  }
  expect(system.writes.slice(0, 2)).toEqual([
    [1, 0x4c1, 0x8765_4321_0fedn],
    [IMC, 0xd8, 0x8040_0304n],
  ]);
  expect(system.opens).toEqual([
    ['/dev/cpu/1/msr', 'write'],
    [`/sys/bus/pci/devices/${IMC}/config`, 'write'],
    ['/dev/cpu/0/msr', 'write'],
    ['/dev/cpu/1/cpuid', 'read'],
    ['/dev/cpu/0/cpuid', 'read'],
  ]);
  expect([bus.onlineCpus(), bus.pciFunctions(), bus.pmi]).toEqual([
    [0, 1],
    system.machine.bus.pciFunctions(),
    undefined,
  ]);
  bus.closeCpuidFiles();
  bus.cpuid(1, 0);
  expect(system.openPaths).toHaveLength(3);
  bus.close();
  expect(system.openPaths).toEqual([]);
  expect(() => bus.readMsr(0, 0x10)).toThrow(new DriverError('the host has been closed'));
});

test('memory is mapped once, read-only, and read by dwords', () => {
  const { system, bus } = open(small.skylake, { workload: { memory: { read: '6.4GB/s', write: '3.2GB/s' } } });
  expect(() => bus.readMmio(0xfed1_5052)).toThrow(refused('0xfed15052 is not aligned to 32 bits (EINVAL)'));
  expect(system.opens).toEqual([]);
  system.machine.advance('1ms');
  expect([bus.readMmio(0xfed1_5050), bus.readMmio(0xfed1_5054n)]).toEqual([100_000n, 50_000n]);
  expect([system.opens, system.maps.size]).toEqual([[['/dev/mem', 'read']], 1]);
  bus.close();
  expect(system.maps.size).toBe(0);
  expect(() => bus.readMmio(0xfed1_5050)).toThrow('closed');
});

test('bad arguments never reach a file', () => {
  const { system, bus } = open(small.server);
  expect(() => bus.writeMsr(0, 0xc001_0200 | 0, 1n)).toThrow(InputError);
  expect(() => bus.writeMsr(0, 2 ** 32 + 0x186, 1n)).toThrow(InputError);
  expect(() => bus.writeMsr(0, 0x186, 2 ** 60)).toThrow(InputError);
  expect(() => bus.writePci(IMC, 0xd8, 2n ** 32n)).toThrow(InputError);
  for (const offset of [0xd9, 0x1000])
    expect(() => bus.writePci(IMC, offset, 1)).toThrow(
      refused(`${IMC}: 0x${offset.toString(16)} is not a multiple of 4 below 0x1000 (EINVAL)`),
    );
  expect(() => bus.readPci('../../x', 0)).toThrow(refused('no PCI function ../../x (ENOENT)'));
  expect(system.writes).toEqual([]);
});

describe('the choice between msr and msr-safe', () => {
  test.each([
    ['both', [], /^$/, 'msr', 'write'],
    ['no msr module', [[/msr$/, 'ENOENT']], /^$/, 'msr_safe', 'write'],
    ['no permission', [[/msr$/, 'EACCES']], /^$/, 'msr_safe', 'write'],
    ['no capability', [[/msr$/, 'EPERM']], /^$/, 'msr_safe', 'write'],
    ['msr only readable', [], /msr$/, 'msr_safe', 'write'],
    ['both only readable', [], /msr/, 'msr', 'read'],
    ['msr-safe only readable', [[/msr$/, 'EACCES']], /msr/, 'msr_safe', 'read'],
  ])('%s', (_, errors, readOnly, driver, mode) => {
    const { system, bus } = open(small.zen5, { errors, readOnly });
    bus.readMsr(0, 0x10);
    system.errors = [];
    bus.readMsr(1, 0x10);
    expect(system.opens).toEqual([0, 1].map((cpu) => [`/dev/cpu/${cpu}/${driver}`, mode]));
  });

  test('a bus for reading makes the same choice, and cannot write', () => {
    const { system, bus } = open(small.zen5, { errors: [], readOnly: /msr$/ }, 'read');
    expect(() => bus.writeMsr(0, 0xc001_0200, 0)).toThrow(
      refused('cannot write MSR 0xc0010200 of CPU 0: /dev/cpu/0/msr_safe is open for reading only (EACCES)'),
    );
    expect(system.opens).toEqual([['/dev/cpu/0/msr_safe', 'read']]);
  });
});

describe('a refusal names its cause', () => {
  const msr = (bus) => bus.readMsr(0, 0x10);
  const write = (bus) => bus.writeMsr(0, 0x186, 0);
  const pci = (bus) => bus.readPci('0000:00:00.0', 0x40);
  const memory = (bus) => bus.readMmio(0xfed1_5050);
  const safe = [[/msr$/, 'ENOENT']];
  const off = { '/sys/module/msr/parameters/allow_writes': 'off' };
  const unlocked = {
    '/sys/kernel/security/lockdown': '[none] integrity confidentiality',
    '/sys/module/msr/parameters/allow_writes': 'default',
  };
  // prettier-ignore
  test.each([
    [{ errors: [[/msr/, 'ENOENT']] }, msr, "cannot open /dev/cpu/0/msr: the CPU is offline, or the module is not loaded; run 'sudo modprobe msr' (ENOENT)"],
    [{ errors: [[/cpuid/, 'ENOENT']] }, (bus) => bus.cpuid(0, 0), "cannot open /dev/cpu/0/cpuid: the CPU is offline, or the module is not loaded; run 'sudo modprobe cpuid' (ENOENT)"],
    [{ errors: [...safe, [/safe/, 'EACCES']] }, msr, 'cannot open /dev/cpu/0/msr_safe: permission denied; run as root (EACCES)'],
    [{ errors: [[/msr$/, 'EPERM'], [/safe/, 'ENOENT']] }, msr, 'cannot open /dev/cpu/0/msr: it needs CAP_SYS_RAWIO; run as root (EPERM)'],
    [{ read: throwing('ENXIO') }, msr, 'cannot read MSR 0x10 of CPU 0: the CPU is offline (ENXIO)'],
    [{ read: throwing('EIO') }, msr, 'cannot read MSR 0x10 of CPU 0: the processor raised #GP (EIO)'],
    [{ read: throwing('EINVAL') }, msr, 'cannot read MSR 0x10 of CPU 0 (EINVAL)'],
    [{ read: throwing('EFAULT') }, msr, 'cannot read MSR 0x10 of CPU 0: EFAULT (EIO)'],
    [{ read: throwing('EACCES') }, msr, 'cannot read MSR 0x10 of CPU 0: permission denied; run as root (EACCES)'],
    [{ errors: safe, read: throwing('EACCES') }, msr, "cannot read MSR 0x10 of CPU 0: msr-safe's allowlist does not permit it (EACCES)"],
    [{ write: throwing('EPERM'), texts: LOCKED }, write, 'cannot write MSR 0x186 of CPU 0: the kernel is locked down (EPERM)'],
    [{ write: throwing('EPERM'), texts: off }, write, 'cannot write MSR 0x186 of CPU 0: /sys/module/msr/parameters/allow_writes is off (EPERM)'],
    [{ write: throwing('EPERM'), texts: unlocked }, write, 'cannot write MSR 0x186 of CPU 0 (EPERM)'],
    [{ write: throwing('EPERM'), texts: LOCKED }, (bus) => bus.writePci('0:0.0', 0x48, 0), 'cannot write offset 0x48 of 0:0.0: the kernel is locked down (EPERM)'],
    [{ errors: [[/config/, 'ENOENT']] }, pci, 'cannot open /sys/bus/pci/devices/0000:00:00.0/config: there is no such function (ENOENT)'],
    [{ errors: [[/mem/, 'ENOENT']] }, memory, 'cannot open /dev/mem: this kernel has none (ENOENT)'],
    [{ errors: [[/mem/, 'EPERM']] }, memory, 'cannot open /dev/mem: permission denied; run as root (EPERM)'],
    [{ errors: [[/mem/, 'EPERM']], texts: LOCKED }, memory, 'cannot open /dev/mem: the kernel is locked down (EPERM)'],
    [{ map: throwing('EPERM') }, memory, "cannot map 0xfed15000 of /dev/mem: a driver has claimed the memory; boot with 'iomem=relaxed' (EPERM)"],
    [{ uid: 1000 }, pci, 'cannot read offset 0x40 of 0000:00:00.0: only root sees more than the first 64 bytes (EACCES)'],
    [{ uid: 1000, read: () => 2 }, (bus) => bus.readPci('0:0.0', 0x3c), 'cannot read offset 0x3c of 0:0.0: Linux gave 2 of 4 bytes (EIO)'],
    [{ read: () => 0 }, pci, 'cannot read offset 0x40 of 0000:00:00.0: only a process with CAP_SYS_ADMIN sees more than the first 64 bytes (EACCES)'],
    [{ uid: 1000, read: () => 4 }, (bus) => bus.readMsr(0, 0x186), 'cannot read MSR 0x186 of CPU 0: Linux gave 4 of 8 bytes (EIO)'],
    [{ read: () => 0 }, (bus) => bus.cpuid(1, 0xa), 'cannot read CPUID leaf 0xa of CPU 1: Linux gave 0 of 16 bytes (EIO)'],
    [{ write: () => 0 }, write, 'cannot write MSR 0x186 of CPU 0: Linux took 0 of 8 bytes (EIO)'],
  ])('%#', (options, access, message) => {
    const { bus } = open(small.skylake, options);
    expect(() => access(bus)).toThrow(refused(message));
    expect(() => access(bus)).toThrow(BusError);
  });

  test('a bug is not mistaken for a refusal', () => {
    const bug = new TypeError('bug');
    const fail = () => {
      throw bug;
    };
    expect(() => msr(open(small.zen5, { read: fail }).bus)).toThrow(bug);
    const { bus } = open(small.zen5, { open: jest.fn(() => 3).mockImplementationOnce(fail) });
    expect(() => bus.msrDriver(0)).toThrow(bug);
  });
});

describe('the limit on open files', () => {
  test('CPUID files are closed to make room, and a limit that is still too low is reported', () => {
    const { system, bus } = open({ extends: 'zen5', cores: 2 }, { fileLimit: 3 });
    for (const cpu of [0, 1, 2, 3]) bus.cpuid(cpu, 0);
    for (const cpu of [0, 1, 2]) bus.readMsr(cpu, 0x10);
    expect(system.openPaths).toEqual([0, 1, 2].map((cpu) => `/dev/cpu/${cpu}/msr`));
    expect(() => bus.readMsr(3, 0x10)).toThrow(
      new DriverError(
        "cannot open /dev/cpu/3/msr: too many open files; raise the limit with 'ulimit -n', to 512 more than the number of CPUs",
      ),
    );
  });
});

describe('what is refused before any write', () => {
  const NO_DEVICES = [[/^\/dev/, 'ENOENT']];
  const discovering = (settings, options) => () => {
    const { system, bus } = open(settings, options);
    return discoverHost(system, bus);
  };
  const on = (text) => discovering(small.zen5, { errors: NO_DEVICES, texts: { '/proc/cpuinfo': text } });

  test('an unknown part, by CPUID, whatever /proc/cpuinfo says', () => {
    expect(discovering({ extends: 'zen5', signature: 0x600f20 })).toThrow(
      new DriverError('this processor is not supported: AuthenticAMD, family 0x15, model 0x2, stepping 0'),
    );
  });

  test('a machine whose MSRs cannot be opened', () => {
    expect(discovering(small.zen5, { errors: [[/msr/, 'EACCES']] })).toThrow(
      /^cannot open \/dev\/cpu\/0\/msr: permission denied/,
    );
  });

  test('without the devices, the reason why the host is unsupported comes first', () => {
    const also = '; also, cannot open /dev/cpu/0/cpuid';
    expect(on(cpuinfo({ flags: 'fpu hypervisor' }))).toThrow(
      `this is a virtual machine, and its hypervisor hides the PMU (/proc/cpuinfo has no perfctr_core flag)${also}`,
    );
    expect(on(cpuinfo({ vendor: 'GenuineIntel', family: 6, model: 85, flags: 'hypervisor' }))).toThrow(
      'no arch_perfmon flag',
    );
    expect(on(cpuinfo({ family: 21, model: 17 }))).toThrow(
      `this processor is not supported: AuthenticAMD, family 0x15, model 0x11, stepping 1${also}`,
    );
    for (const text of [undefined, 'processor\t: 0\nCPU implementer\t: 0x41'])
      expect(on(text)).toThrow(`/proc/cpuinfo shows no x86 processor; a real host must run Linux on one${also}`);
    for (const flags of ['hypervisor perfctr_core', 'fpu']) expect(on(cpuinfo({ flags }))).toThrow(/^cannot open/);
  });

  test('a system with no /sys', () => {
    expect(discovering(small.zen5, { texts: { '/sys/devices/system/cpu/online': undefined } })).toThrow(
      new DriverError(
        'cannot read /sys/devices/system/cpu/online; a real host must run Linux, with /proc and /sys mounted',
      ),
    );
  });

  test('/proc/cpuinfo without flags or microcode', () => {
    const read = (text) => processorOf({ text: () => text });
    expect(read(cpuinfo())).toMatchObject({ microcode: '0xb002110', isVirtual: false, hasPmuFlag: true });
    const bare = read(cpuinfo().replace(/microcode.*/s, ''));
    expect(bare).toMatchObject({ microcode: undefined, isVirtual: false, hasPmuFlag: false });
    expect([unsupportedReason(bare), read(cpuinfo({ family: 21 })).hasPmuFlag]).toEqual([undefined, false]);
  });
});

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createMachine } from '../../../index';
import { exec, execTest, openFolder } from '../../support/exec';
import { built, results } from './programs';

const folder = openFolder();

execTest()("the device files behave as Linux's and msr-safe's do", () => {
  expect(results('--machine skylake-sp', [built(folder, 'devices'), '3a:0a.2'])).toEqual({
    write: '8',
    'read twice': '16',
    'same MSR': '1100c0 1100c0',
    'other CPU': '0',
    readv: '16',
    'offset stays': '186 1100c0',
    'high offset bits': '8',
    'odd length': 'EINVAL',
    'no such MSR': 'EIO',
    'reserved bit': 'EIO',
    'bad buffer': 'EFAULT',
    'read-only descriptor': 'EBADF',
    'absent CPU': 'ENOENT',
    mmap: 'ENODEV',
    stat: '20600 202:1 0',
    'writes off': 'EPERM',
    cpuid: '32',
    leaves: 'GenuineIntel 50654 2',
    'sub-leaf': '201',
    'node for an absent CPU': 'ENXIO',
    'cpuid length': 'EINVAL',
    'safe write': '8',
    'safe, no such MSR': 'EIO',
    'safe length': 'EINVAL',
    masked: '11003c',
    'zero mask': 'EACCES',
    unlisted: 'EACCES',
    'refused batch': 'EROFS',
    'its errors': '0 -30 0',
    batch: '0',
    'batch read': 'c4',
    device: '2042',
    'byte written': '400c04 dc',
    'across the end': '6',
    'past the end': '0',
    size: '4096',
  });
});

execTest()('any instruction can read device memory', () => {
  const workload = '{ memory: { read: 6.4GB/s, write: 3.2GB/s } }';
  const found = results(['--machine', 'skylake', '--workload', workload], [built(folder, 'mmio')]);
  const ways = [
    'into its own base',
    'into part of its base',
    'index alone',
    'wide',
    'byte',
    'vector',
    'string',
    'pread',
    'new thread',
  ];
  expect(found).toEqual({
    counts: `${6.4e9 / 64} ${3.2e9 / 64}`,
    ...Object.fromEntries(ways.map((way) => [way, '1'])),
    'after fork': 'ok',
    'store to read-only': 'SEGV',
    'null pointer': 'SEGV',
    'store is ignored': '1',
    'no access': 'SEGV',
    'after mprotect': '1',
    RAM: 'EPERM',
    'writable on read-only': 'EACCES',
  });
});

describe('faults', () => {
  const withTools = execTest('rdmsr', 'wrmsr');

  withTools('lockdown refuses writes and /dev/mem, and leaves reads', () => {
    const { out, err } = exec('--machine skylake --fault lockdown', 'rdmsr 0x186; wrmsr 0x186 1; head -c 1 /dev/mem');
    expect(out).toEqual(['0']);
    expect(err).toEqual([
      'wrmsr: pwrite: Operation not permitted',
      "head: cannot open '/dev/mem' for reading: Operation not permitted",
    ]);
  });

  withTools('an allowlist closes the msr files, and governs msr_safe', () => {
    const list = join(folder, 'allowlist');
    writeFileSync(list, '0x186 0xff00\n');
    const at = (address) => `of=/dev/cpu/0/msr_safe oflag=seek_bytes seek=${address} bs=8 conv=notrunc status=none`;
    const { out, err } = exec(
      `--machine skylake --fault allowlist=${list}`,
      `rdmsr 0x186; cat /dev/cpu/msr_allowlist; printf ABCDEFGH | dd ${at(0x186)}; printf ABCDEFGH | dd ${at(0x187)}
       dd if=/dev/cpu/0/msr_safe iflag=skip_bytes skip=${0x186} bs=8 count=1 status=none | od -An -tx8`,
    );
    expect(out.slice(1)).toEqual(['0x00000186 0x000000000000FF00', ' 0000000000004200']);
    expect(err).toEqual([
      'rdmsr: open: Permission denied',
      "dd: error writing '/dev/cpu/0/msr_safe': Permission denied",
    ]);
  });

  withTools('a CPU that goes offline loses its files and its tasks', () => {
    const { out, err } = exec(
      '--machine skylake --fault cpu-offline=2@1s --fault cpu-offline=5@0',
      `ls /dev/cpu | grep -v msr | xargs; exec 3< /dev/cpu/2/msr
       taskset -c 2 sh -c 'nproc; sleep 2; nproc'; ls /dev/cpu | grep -v msr | xargs; head -c 8 <&3`,
    );
    expect(out).toEqual(['0 1 2 3 4 6 7', '1', '6', '0 1 3 4 6 7']);
    expect(err).toEqual(["head: error reading 'standard input': No such device or address"]);
  });

  withTools('the n-th access fails, whichever process makes it', () => {
    const { out, err } = exec('--machine zen5 --fault fail-access=2', 'for n in 1 2 3; do rdmsr 0xc0010200; done');
    expect([out, err]).toEqual([['0', '0'], ['rdmsr: CPU 0 cannot read MSR 0xc0010200']]);
  });
});

execTest()('PCI configuration space can be read and written through the window of the MCFG table', () => {
  const machine = createMachine('skylake-sp', { workload: 'stream' });
  machine.advance('1s');
  const reads = machine.trueCount('UNC_M_CAS_COUNT.RD', { box: 'uncore_imc_0@S0' });
  expect(results('--machine skylake-sp --workload stream', [built(folder, 'ecam')])).toEqual({
    IDs: '20428086 ffffffff',
    channel: `400304 ${reads}`,
    'past the window': 'EPERM',
  });
});

import { closeSync, existsSync, mkdirSync, openSync, readFileSync, chmodSync } from 'node:fs';
import { join } from 'node:path';
import { otherMounts } from '../../../guest/exec/files/host-guard';
import { exec, execTest, openFolder } from '../../support/exec';
import { built, results } from './programs';

const folder = openFolder();
const skylake = '--machine skylake';

execTest()('every spelling of a path leads to the model, and no call bypasses it', () => {
  const work = join(folder, 'work');
  mkdirSync(work);
  chmodSync(work, 0o777);
  const spellings =
    `slashes and dots, through the host, through sysfs, above the root, host directory, machine directory,
    links, dots after a link, link in /run, proc root, reopened, working directory, proc cwd`.split(/,\s+/);
  expect(results(skylake, [built(folder, 'paths'), work])).toEqual({
    ...Object.fromEntries(spellings.map((name) => [name, 'model'])),
    loop: 'ELOOP',
    'its link': '/dev/cpu/0/msr',
    'file as directory': 'ENOTDIR',
    'too long': 'ENAMETOOLONG',
    'bad address': 'EFAULT',
    'bad directory': 'EBADF',
    'out of a deleted directory': 'ENOENT',
    getcwd: '/dev/cpu',
    'back to the host': '0',
    'write sysfs': 'EACCES',
    'create in sysfs': 'EACCES',
    'kernel setting': 'EACCES',
    'unlink device': 'EPERM',
    'hard link': 'EPERM',
    'chmod device': '0',
    'other device': 'ENOENT',
    io_uring: 'ENOSYS',
    openat2: 'ENOSYS',
    namespace: 'EPERM',
    chroot: 'EPERM',
    iopl: 'EPERM',
    bind: '0',
    connect: '0',
    registers: '0 1',
  });
});

execTest()("an inherited descriptor for one of the host's settings can only be read", () => {
  // The file is open only for reading, so even without the guard the host kernel would refuse with EBADF.
  const setting = openSync('/proc/sys/kernel/ostype', 'r');
  const { out, stderr } = exec(skylake, 'cat; /bin/echo x >&0', { stdio: [setting, 'pipe', 'pipe'] });
  closeSync(setting);
  expect(out).toEqual(['Linux']);
  expect(stderr).toContain('Operation not permitted');
});

test("a second mount of the kernel's files leads to the machine's", () => {
  const mounts = [
    '22 1 0:20 / /sys rw shared:7 - sysfs sysfs rw',
    '23 1 0:20 / /my\\040host/sys rw - sysfs sysfs rw',
    '24 1 0:21 /bus/pci /pcm/proc/bus/pci rw master:1 - proc proc rw',
    '25 1 8:1 / /home rw - ext4 /dev/sda1 rw',
  ];
  expect([...otherMounts(mounts.join('\n'))]).toEqual([
    ['/my host/sys', { link: '/sys' }],
    ['/pcm/proc/bus/pci', { link: '/proc/bus/pci' }],
  ]);
});

execTest()("/run looks like root's, lasts for one run, and is not the host's; nor is the boot ID", () => {
  const name = `pmulab-test-${process.pid}`;
  const script = `
    echo found: $(ls -A /run | grep pmulab); echo boot: $(cat /proc/sys/kernel/random/boot_id)
    umask 077; mkdir /var/run/${name}; cd /run/${name}; printf '#!/bin/sh\\necho script: ran' > 'é x'; chown 0:0 'é x'
    mv 'é x' /var/lock/tool; chmod +x /run/lock/tool; /run/lock/tool
    echo owners: $(stat -c '%u:%g:%a' /run . /run/lock /run/lock/tool); echo id: $(id -u); echo here: $(/bin/pwd)`;
  const [first, second] = [results(skylake, script), results(skylake, script)];
  expect(second).toEqual({
    found: '',
    boot: expect.stringMatching(/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/),
    script: 'ran',
    owners: '0:0:755 0:0:700 0:0:1777 0:0:700',
    id: '0',
    here: `/run/${name}`,
  });
  expect(new Set([first.boot, second.boot, readFileSync('/proc/sys/kernel/random/boot_id', 'utf8').trim()]).size).toBe(
    3,
  );
  expect(existsSync(`/run/${name}`)).toBe(false);
});

execTest()('listings show devices as devices, the newest first', () => {
  const script = `echo order: $(ls -U /dev/cpu | grep -v msr); echo devices: $(find /dev/cpu/7 -type c | sort)
    echo long: $(ls -lR /dev/cpu /sys/devices/system/node | grep -c '^c'); echo type: $(stat -f -c %T /sys/devices)`;
  expect(results(skylake, script)).toEqual({
    order: '7 6 5 4 3 2 1 0',
    devices: '/dev/cpu/7/cpuid /dev/cpu/7/msr /dev/cpu/7/msr_safe',
    type: 'sysfs',
    long: String(8 * 3 + 3),
  });
});

// How a kernel and its modules are found, and what is refused before QEMU starts. The kernels here are only headers.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { findKernel } from '../../../guest/boot/linux/kernel';
import { ModuleList } from '../../../guest/boot/linux/modules';
import { pmulab, scratchFolder } from '../../support/cli';

const { folder } = scratchFolder();
const cache = join(folder, 'cache');
process.env.XDG_CACHE_HOME = cache;

function save(name, content) {
  mkdirSync(dirname(join(folder, name)), { recursive: true });
  writeFileSync(join(folder, name), content, 'latin1');
  return join(folder, name);
}

const vmlinux = (note = '\x12\0\0\0Xen\0') => `\x7fELF ${note} Linux version 6.1.0-mine (gcc)`;

/** The offsets are those of Linux's Documentation/arch/x86/boot.rst. */
function bzImage(kernel) {
  const [header, payload] = [Buffer.alloc(1024), gzipSync(Buffer.from(kernel, 'latin1'))];
  header[0x1f1] = 1;
  header.write('HdrS', 0x202);
  header.writeUInt16LE(0x100, 0x20e);
  header.write('6.1.0-mine (gcc)', 0x300);
  header.writeUInt32LE(payload.length, 0x24c);
  return Buffer.concat([header, payload]);
}

const moduleNeeding = (...depends) => `\x7fELF\0depends=${depends.join()}\0vermagic=6.1.0-mine\0`;

save('build/arch/x86/boot/bzImage', bzImage(vmlinux()));
save('build/vmlinux', vmlinux());
save('build/System.map', 'ffffffff81000000 T _text\n');
save('build/modules.order', 'fs/9p/9p.o\nnet/9p/9pnet.o\narch/x86/events/intel/intel-uncore.o\n');
save('build/modules.builtin', 'kernel/drivers/virtio/virtio_pci.ko\n');
save('build/fs/9p/9p.ko', moduleNeeding('9pnet', 'virtio_pci'));
save('build/net/9p/9pnet.ko.gz', gzipSync(moduleNeeding()));
save('build/arch/x86/events/intel/intel-uncore.ko', moduleNeeding());

test.each(['build', 'build/arch/x86/boot/bzImage', 'build/vmlinux'])(
  '%s uses the modules of its build folder',
  (name) => {
    const { image, modules, symbols } = findKernel(join(folder, name), cache);
    expect(readFileSync(image, 'latin1')).toBe(vmlinux());
    expect(modules).toBe(join(folder, 'build'));
    expect(symbols()).toContain('_text');
  },
);

test('a vmlinuz has its modules beside it or in the usual place, and stays whole without PVH', () => {
  const whole = bzImage(vmlinux(''));
  expect(findKernel(save('alone/vmlinuz', whole), cache).modules).toBe('/lib/modules/6.1.0-mine');
  for (const version of ['6.9', '6.10']) save(`root/boot/vmlinuz-${version}`, version === '6.10' ? whole : 'older');
  save('root/usr/lib/modules/6.1.0-mine/modules.order', '');
  const { image, modules } = findKernel(join(folder, 'root'), cache);
  expect(readFileSync(image).equals(whole)).toBe(true);
  expect(modules).toBe(join(folder, 'root/usr/lib/modules/6.1.0-mine'));
});

test('a rebuilt kernel replaces its older self in the cache, and so does the draft of a run that was killed', () => {
  const own = join(folder, 'own-cache');
  findKernel(save('again/vmlinuz', bzImage(vmlinux())), own);
  save('own-cache/kernels/0123-4567.4194305/part', '');
  const { image } = findKernel(save('again/vmlinuz', bzImage(`${vmlinux()} rebuilt`)), own);
  expect(readFileSync(image, 'latin1')).toMatch(/rebuilt$/);
  expect(readdirSync(join(own, 'kernels'))).toHaveLength(1);
});

test("modules come after those that they need, once each, and the user's replaces the kernel's", () => {
  const list = new ModuleList(join(folder, 'build'), cache, 'intel-uncore.a="b 9p.c" 9pnet.d quiet intel_uncore.e-f=1');
  const names = (modules) => modules.map(({ name }) => name);
  const mine = save('mine/intel-uncore.ko', `${moduleNeeding('9p')} mine`);
  list.reserve(mine);
  expect(names(list.take('intel-uncore'))).toEqual([]);
  const taken = list.takeUsers(mine);
  expect(names(taken)).toEqual(['9pnet', '9p', 'intel_uncore']);
  expect(taken.map(({ parameters }) => parameters)).toEqual(['d', '', 'a="b 9p.c" e-f=1']);
  expect(String(taken[0].bytes)).toBe(moduleNeeding());
  expect(String(taken[2].bytes)).toMatch(/mine$/);
  for (const again of ['9p', mine, 'virtio-pci']) expect(list.takeUsers(again)).toEqual([]);
});

const multiboot = save('image', '\x02\xb0\xad\x1b');
const linux = save('plain/vmlinuz', bzImage(vmlinux()));

test.each([
  [`--kernel ${folder}/absent -- true`, /cannot read .*absent/],
  [`--kernel ${save('text', 'hello')} -- true`, /is not a Linux kernel, a Debian package/],
  [`--kernel ${save('empty', '')} -- true`, /is not a Linux kernel/],
  [`--kernel ${save('no-pvh', vmlinux(''))} -- true`, /without CONFIG_PVH/],
  [`--kernel ${save('cut', bzImage(vmlinux()).subarray(0, -12))} -- true`, /cut.* is damaged: /],
  [`--kernel ${save('short', bzImage(vmlinux()).subarray(0, 0x208))} -- true`, /is not a Linux kernel/],
  [`--kernel ${folder}/mine -- true`, /has neither arch\/x86\/boot\/bzImage/],
  [`--kernel ${folder}/build -- true`, /needs CONFIG_NET_9P_VIRTIO$/],
  [`--kernel ${linux}`, /give the command/],
  [`--kernel ${linux} --module absent -- true`, /'absent' is neither a file nor a module/],
  [`--kernel ${linux} --module absent.ko -- true`, /cannot read .*absent\.ko/],
  [`--kernel ${linux} --module ${linux} -- true`, /is not a kernel module/],
  [`--kernel ${linux} --append ${'x'.repeat(2048)} -- true`, /bytes too long/],
  [`--kernel ${linux} --dmesg ${linux} -- true`, /--dmesg would overwrite/],
  [`--kernel ${multiboot} -- true`, /takes no command/],
  [`--kernel ${multiboot} --cpus 0`, /--cpus/],
  [`--kernel ${multiboot} --cpus 200`, /--cpus: .*do not fit in a byte/],
  [`--kernel ${multiboot} --workload program`, /always counts the guest's own/],
  [`--kernel ${multiboot} --fault lockdown`, /imitates Linux.*lockdown=integrity/],
  [`--kernel ${multiboot} -o out`, /--check, which is not given/],
])('boot refuses bad input (%#)', async (options, message) => {
  const { status, err } = await pmulab(`boot --machine skylake ${options}`);
  expect({ status, message: err.at(-1) }).toEqual({ status: 2, message: expect.stringMatching(message) });
});

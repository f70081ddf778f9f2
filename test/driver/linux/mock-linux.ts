import { chmodSync, lstatSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { linux } from '../../../driver/linux/system';
import { SimulatedMachine } from '../../../sim';

const folders = [];
afterAll(() => folders.forEach((folder) => rmSync(folder, { recursive: true, force: true })));

export const failure = (code) => Object.assign(new Error(`${code}: mock`), { code });

export const procStat = (pid, started, { state = 'S', foreground = -1 } = {}) =>
  `${pid} (odd) name) ${state} 1 ${pid} 1 0 ${foreground} 0 1 2 3 4 5 6 7 8 20 0 1 0 ${started} 99 98`;

export const cpuinfo = ({
  vendor = 'AuthenticAMD',
  family = 26,
  model = 2,
  stepping = 1,
  flags = 'fpu perfctr_core',
} = {}) =>
  `processor\t: 0\nvendor_id\t: ${vendor}\ncpu family\t: ${family}\nmodel name\t: Some CPU\nmodel\t\t: ${model}\n` +
  `stepping\t: ${stepping}\nmicrocode\t: 0xb002110\nflags\t\t: ${flags}\n`;

function cpuinfoOf({ spec, registers }) {
  const { eax } = registers.cpuid(spec.online[0].id, 1);
  const { vendorId: vendor, family } = spec.part;
  const model = ((eax >> 4) & 0xf) + ((eax >> 12) & 0xf0);
  return cpuinfo({ vendor, family, model, stepping: eax & 0xf, flags: 'fpu arch_perfmon perfctr_core' });
}

/**
 * Linux's device files over a simulated machine, with a real, temporary /run. Whoever runs the tests is its root.
 * `errors` maps a pattern of paths to the error of opening them, and `readOnly` matches those that may not be written.
 */
export function mockLinux(settings, options = {}) {
  const { faults, workload, seed, fileLimit = Infinity, texts, ...more } = options;
  const machine = new SimulatedMachine(settings, { faults, workload, seed });
  const { bus } = machine;
  const run = mkdtempSync(join(tmpdir(), 'pmulab-run-'));
  chmodSync(run, 0o755);
  folders.push(run);
  const open = new Map();
  let next = 3;
  const errorFor = (path) => system.errors.find(([pattern]) => pattern.test(path))?.[1];
  const deviceOf = (descriptor) => {
    const [, cpu, kind, pci] = /^\/dev\/cpu\/(\d+)\/(\w+)$|^\/sys\/bus\/pci\/devices\/(.+)\/config$/.exec(
      open.get(descriptor).path,
    );
    return { cpu: Number(cpu), kind, pci };
  };
  const system = {
    machine,
    run,
    uid: 0,
    clock: bus.clock,
    errors: [[/msr_safe/, 'ENOENT']],
    readOnly: /^$/,
    opens: [],
    writes: [],
    maps: new Set(),
    get openPaths() {
      return [...open.values()].map(({ path }) => path);
    },
    texts: {
      '/proc/sys/kernel/random/boot_id': 'boot-1',
      '/proc/cpuinfo': cpuinfoOf(machine),
      '/sys/devices/system/cpu/present': `0-${machine.spec.cpus.length - 1}`,
      [`/proc/${process.pid}/stat`]: procStat(process.pid, 4242),
      ...texts,
    },
    modules: [],
    pause: (ms) => machine.advance({ ns: Math.round(ms * 1e6) }),
    open(path, mode) {
      if (errorFor(path)) throw failure(errorFor(path));
      const cpu = /^\/dev\/cpu\/(\d+)/.exec(path)?.[1];
      if (cpu && !bus.onlineCpus().includes(Number(cpu))) throw failure('ENOENT');
      if (open.size >= fileLimit) throw failure('EMFILE');
      system.opens.push([path, mode]);
      open.set(next, { path, mode });
      return next++;
    },
    read(descriptor, bytes, position) {
      const { cpu, kind, pci } = deviceOf(descriptor);
      if (pci)
        return position >= (system.configBytes ?? (system.uid === 0 ? 4096 : 64))
          ? 0
          : bytes.writeUInt32LE(Number(asErrno(() => bus.readPci(pci, Number(position)))));
      if (kind !== 'cpuid') return bytes.writeBigUInt64LE(asErrno(() => bus.readMsr(cpu, Number(position))));
      const { eax, ebx, ecx, edx } = asErrno(() =>
        bus.cpuid(cpu, Number(position & 0xffff_ffffn), Number(position >> 32n)),
      );
      return [eax, ebx, ecx, edx].reduce((offset, word) => bytes.writeUInt32LE(word, offset), 0);
    },
    write(descriptor, bytes, position) {
      if (open.get(descriptor).mode !== 'write') throw failure('EBADF');
      const { cpu, pci } = deviceOf(descriptor);
      const value = pci ? BigInt(bytes.readUInt32LE()) : bytes.readBigUInt64LE();
      system.beforeWrite?.();
      asErrno(() => (pci ? bus.writePci(pci, position, value) : bus.writeMsr(cpu, position, value)));
      system.writes.push([pci ?? cpu, position, value]);
      return bytes.length;
    },
    close(descriptor) {
      if (!open.delete(descriptor)) throw failure('EBADF');
    },
    map(descriptor, address, isWritable) {
      const page = {
        load: (offset, size) => bus[size === 8 ? 'readMmio64' : 'readMmio'](address + BigInt(offset)),
        store(offset, size, value) {
          if (!isWritable) throw new Error('SIGSEGV');
          system.beforeWrite?.();
          bus[size === 8 ? 'writeMmio64' : 'writeMmio'](address + BigInt(offset), value);
        },
        unmap: () => system.maps.delete(page),
      };
      asErrno(() => page.load(0, 4));
      system.maps.add(page);
      return page;
    },
    mayWrite: (path) => !system.readOnly.test(path) && !['ENOENT', 'EACCES'].includes(errorFor(path)),
    text: (path) =>
      path === '/sys/devices/system/cpu/online' && !(path in system.texts)
        ? bus.onlineCpus().join()
        : system.texts[path],
    list(path) {
      if (path === '/sys/bus/pci/devices') return [...bus.pciFunctions()].reverse();
      if (path === '/sys/module') return system.modules;
      try {
        return path.startsWith(run) ? readdirSync(path) : [];
      } catch {
        return [];
      }
    },
    allowlist() {
      if (!machine.faults.allowlist) throw failure('EACCES');
      return machine.faults.allowlist;
    },
    /** In its /run, what the tests' user makes belongs to the mock's. */
    stat(path) {
      const stats = lstatSync(path, { throwIfNoEntry: false });
      return stats && Object.assign(stats, { uid: system.owners[path] ?? (path === run ? 0 : system.uid) });
    },
    owners: {},
    ...more,
  };
  return system;
}

const real = { ...linux };
afterEach(() => Object.assign(linux, real));

/** Makes a mock the machine that this test's commands see. */
export function asHost(settings, options?) {
  const system = mockLinux(settings, options);
  for (const key of Object.keys(real)) linux[key] = system[key];
  return system;
}

function asErrno(access) {
  try {
    return access();
  } catch (error) {
    throw error.name === 'BusError' ? failure(error.code) : error;
  }
}

/** Every register but the clocks, which move by themselves, and the status, which cannot be put back. */
export function registersOf({ spec, registers }, { counts = true } = {}) {
  const wanted = ({ layout, counter, box, name }) =>
    layout.storedMask !== 0n &&
    !layout.writesFault &&
    (counter?.role !== 'count' || counts) &&
    (box || /GLOBAL_CT|HWCR|RSP|PEBS/.test(name));
  const defs = spec.part.registers(spec.units).filter((register) => !register.space && wanted(register));
  const found = {};
  for (const { id } of spec.online)
    for (const { name, address } of defs) found[`${id} ${name}`] = registers.readMsr(id, address);
  for (const [name, { defs }] of spec.pci ?? [])
    for (const { address, layout } of defs.filter(wanted))
      for (let offset = 0; offset < layout.width / 8; offset += 4)
        found[`${name} ${address + offset}`] = registers.readPci(name, address + offset);
  for (const { base, defs } of spec.memoryWindows ?? [])
    for (const { address, layout } of defs.filter(wanted))
      found[base + BigInt(address)] = registers[layout.width > 32 ? 'readMmio64' : 'readMmio'](base + BigInt(address));
  return found;
}

export const small = {
  zen5: { extends: 'zen5', cores: 1, umcs: 2 },
  skylake: { extends: 'skylake', cores: 1 },
  server: { extends: 'skylake-sp', cores: 1, smt: false, channels: 1, links: 1 },
  icelake: { extends: 'icelake-sp', sockets: 1, cores: 1, smt: false, controllers: 1, dimms: 1, links: 1 },
  nehalem: { extends: 'nehalem', cores: 1 },
};

import { createMachine } from '../../../../index';
import { loadMachineSpec } from '../../../../machines/load-machine';
import { execTest } from '../../../support/exec';
import { run } from './support';

const idle = { load: {} };
const large = {
  extends: 'skylake-sp',
  sockets: 3,
  cores: 7,
  offline: '2,23,40',
  per_socket: [{ segment: 1 }, { links: 2, channels: [0, 3] }],
};
const uneven = { extends: 'zen5', sockets: 2, cores: 9, offline: '1,9' };

/** The members of each group of CPUs that have the same key. */
function partition(cpus, keyOf) {
  const groups = new Map();
  for (const cpu of cpus) groups.set(keyOf(cpu), [...(groups.get(keyOf(cpu)) ?? []), cpu.id]);
  return [...groups.values()];
}

// One of each kind of topology: with and without leaf 0xB, of one, two and four threads, and with an L2 for two cores.
const presets = ['zen5', 'skylake', 'skylake-sp', 'knl', 'knc', 'silvermont', 'bonnell'];

execTest('lscpu').each([...presets, large, uneven])('lscpu on %j', (machine) => {
  const { online, cpus, part, timebase } = loadMachineSpec(machine);
  const { out } = run(
    machine,
    'export LC_ALL=C; lscpu; lscpu -p=CPU,CORE,SOCKET,NODE; getconf _NPROCESSORS_ONLN',
    idle,
  );
  const summary = Object.fromEntries(out.map((line) => line.trim().split(/:\s+/)));
  const rows = out.filter((line) => /^\d+,/.test(line)).map((line) => line.split(',').map(Number));
  const listed = rows.map(([id, core, socket, node]) => ({ id, core, socket, node }));
  expect(summary).toMatchObject({
    'CPU(s)': String(cpus.length),
    'Vendor ID': part.vendorId,
    'CPU family': String(part.family),
    'Model name': expect.stringContaining(part.title),
    'CPU max MHz': (Number(timebase.ticksPerSecond / timebase.ticksPerCycle.core) / 1e6).toFixed(4),
  });
  expect(part.models.some(([first, last]) => summary.Model >= first && summary.Model <= last)).toBe(true);
  expect(partition(listed, ({ core }) => core)).toEqual(partition(online, ({ socket, core }) => `${socket} ${core}`));
  expect(listed.map(({ socket, node }) => [socket, node])).toEqual(online.map(({ socket }) => [socket, socket]));
  expect(out.at(-1)).toBe(String(online.length));
});

execTest('lscpu').each([
  ['westmere-dp', ['L1d 32K 384K 8', 'L1i 32K 384K 4', 'L2 256K 3M 8', 'L3 12M 24M 16']],
  ['zen5', ['L1d 48K 768K 12', 'L1i 32K 512K 8', 'L2 1M 16M 16', 'L3 32M 64M 16']],
  ['silvermont', ['L1d 24K 96K 6', 'L1i 32K 128K 8', 'L2 1M 2M 16']],
])('lscpu finds the caches of %s', (machine, caches) => {
  const { out } = run(machine, 'LC_ALL=C lscpu -C=NAME,ONE-SIZE,ALL-SIZE,WAYS', idle);
  expect(out.slice(1).map((line) => line.replace(/\s+/g, ' '))).toEqual(caches);
});

execTest('lspci').each(['skylake-sp', 'skylake', 'zen5', large])('lspci on %j', (machine) => {
  const { bus } = createMachine(machine, { workload: {} });
  const hex = (value, digits) => value.toString(16).padStart(digits, '0');
  const expected = bus.pciFunctions().flatMap((name) => {
    const bytes = Buffer.alloc(256);
    for (let offset = 0; offset < 256; offset += 4) bytes.writeUInt32LE(Number(bus.readPci(name, offset)), offset);
    const [vendor, id, kind] = [0, 2, 10].map((offset) => hex(bytes.readUInt16LE(offset), 4));
    const rows = bytes.toString('hex').match(/.{32}/g);
    return [
      `${name} ${kind}: ${vendor}:${id}`,
      ...rows.map((row, index) => `${hex(16 * index, 2)}:${row.replace(/../g, ' $&')}`),
      '',
    ];
  });
  expect(run(machine, 'lspci -D -n -xxx', idle)).toMatchObject({ out: expected, err: [] });
});

/** The leaves in which the instruction shows only the instruction sets that the host has too. */
const HOST_BOUND = [1, 7, 0xd, 0x80000001];

execTest('cpuid').each([
  ['zen5', '-k'],
  ['zen5', ''],
  ['skylake-sp', '-k'],
  ['skylake', ''],
  ['bonnell', ''],
])('cpuid on %s %s', (name, flag) => {
  const machine = { extends: name, cores: 2 };
  const { bus } = createMachine(machine, { workload: {} });
  const [shown, modelled, cpus] = [[], [], []];
  for (const line of run(machine, `cpuid -r ${flag}`, idle).out) {
    const [leaf, subleaf, eax, ebx, ecx, edx] = line.match(/0x\w+/g)?.map(Number) ?? [];
    if (leaf === undefined) cpus.push(Number(/^CPU (\d+):$/.exec(line)[1]));
    else if (flag || !HOST_BOUND.includes(leaf)) {
      shown.push({ leaf, subleaf, eax, ebx, ecx, edx });
      const model = bus.cpuid(cpus.at(-1), leaf, subleaf);
      // The instruction shows CLZERO and RDPRU only if the host has them too.
      const hidden = !flag && leaf === 0x80000008 ? 0x11 & ~ebx : 0;
      modelled.push({ leaf, subleaf, ...model, ebx: (model.ebx & ~hidden) >>> 0 });
    }
  }
  expect(cpus).toEqual(bus.onlineCpus());
  expect(shown.length).toBeGreaterThan(15 * cpus.length);
  expect(shown).toEqual(modelled);
});

execTest('cpuid')("cpuid decodes skylake-sp's counters, caches and clocks", () => {
  const lines = run('skylake-sp', 'taskset -c 73 cpuid -1', idle).out.map((line) => line.trim().replace(/\s+/g, ' '));
  expect(lines).toEqual(
    expect.arrayContaining([
      'number of counters per logical processor = 0x4 (4)',
      'bit width of counter = 0x30 (48)',
      '(size synth) = 34603008 (33 MB)',
      'Core Base Frequency (MHz) = 0x834 (2100)',
      '(multi-processing synth) = multi-core (c=24), hyper-threaded (t=2)',
      'extended APIC ID = 67',
    ]),
  );
});

execTest('likwid-topology')('likwid-topology, through hwloc, finds the sockets, the caches and the nodes', () => {
  const { out } = run({ extends: 'skylake-sp', cores: 2 }, 'likwid-topology -O', idle);
  expect(out.map((line) => line.replace(/,+$/, ''))).toEqual(
    expect.arrayContaining([
      'Socket 1:,2,6,3,7',
      'Cache groups:,0 4,1 5,2 6,3 7',
      'Cache groups:,0 4 1 5,2 6 3 7',
      'Distances:,21,10',
    ]),
  );
});

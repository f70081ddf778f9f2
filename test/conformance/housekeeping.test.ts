import { createMachine } from '../../index';
import { pmulab } from '../support/cli';
import { raisesGp } from '../support/faults';
import { upTo } from '../support/numbers';

const busOf = (name, settings = {}) => createMachine({ extends: name, ...settings }, { workload: {} }).bus;
const bits = (value, high, low) => Number((BigInt(value) >> BigInt(low)) & ((1n << BigInt(high - low + 1)) - 1n));

describe('CPUID', () => {
  /** Each cache's KiB and the APIC IDs that share it, by the formula in Intel's manual. */
  const cachesOf = (bus) =>
    upTo(5)
      .map((index) => bus.cpuid(0, 4, index))
      .filter(({ eax }) => eax & 0x1f)
      .map(({ eax, ebx, ecx }) => [
        ((bits(ebx, 31, 22) + 1) * (bits(ebx, 21, 12) + 1) * (bits(ebx, 11, 0) + 1) * (ecx + 1)) / 1024,
        bits(eax, 25, 14) + 1,
      ]);

  test.each([
    ['skylake', 'Core i7-6700K', [32, 32, 256, 8192], [2, 2, 2, 8]],
    ['skylake-sp', 'Xeon Platinum 8160', [32, 32, 1024, 33792], [2, 2, 2, 64]],
    ['broadwell', 'Core i7-5775C', [32, 32, 256, 6144], [2, 2, 2, 8]],
    ['haswell-e', 'Core i7-5960X', [32, 32, 256, 20480], [2, 2, 2, 16]],
    ['westmere-dp', 'Xeon X5660', [32, 32, 256, 12288], [2, 2, 2, 16]],
    ['knl', 'Xeon Phi 7250', [32, 32, 1024], [4, 4, 8]],
    ['goldmont-plus', 'Celeron J4105', [24, 32, 4096], [1, 1, 4]],
    ['silvermont', 'Celeron J1900', [24, 32, 1024], [1, 1, 2]],
    ['bonnell', 'Atom D510', [24, 32, 512], [2, 2, 2]],
  ])('%s has the caches of a %s', (name, _product, sizes, sharers) => {
    expect(cachesOf(busOf(name))).toEqual(sizes.map((size, index) => [size, sharers[index]]));
  });

  test.each([
    ['haswell', 0x01006040],
    ['knl', 0x04008040],
    ['goldmont-plus', 0x10008040],
    ['bonnell', 0x02006040],
  ])('%s sums up its L2 as a dump does', (name, ecx) => {
    expect(busOf(name).cpuid(0, 0x80000006).ecx).toBe(ecx);
  });

  test.each([
    ['westmere-dp', 0, 0],
    ['haswell', 0x7, 0x340],
    ['skylake', 0x1f, 0x440],
    ['knl', 0xe7, 0xa80],
    ['skylake-sp', 0x2ff, 0xa88],
    ['zen5', 0x2e7, 0x988],
  ])('%s saves the state that a dump shows', (name, eax, ecx) => {
    expect(busOf(name, name.startsWith('west') ? { last_leaf: 0xd } : {}).cpuid(0, 0xd)).toMatchObject({ eax, ecx });
  });

  test.each(['skylake-sp', 'zen5'])(
    '%s announces AVX-512, and neither a hypervisor nor resource monitoring',
    (name) => {
      const bus = busOf(name);
      expect([bus.cpuid(0, 7).ebx & 0x19000, bus.cpuid(0, 1).ecx >>> 31]).toEqual([0x10000, 0]);
    },
  );

  test.each([
    ['2.1GHz', 2100, '@ 2.10GHz'],
    ['2133MHz', 2133, '@ 2133MHz'],
  ])('a TSC of %s shows in two leaves and in the brand', (tsc, mhz, ending) => {
    const bus = busOf('skylake-sp', { clocks: { tsc, core: '3GHz' } });
    const { eax, ebx, ecx } = bus.cpuid(0, 0x15);
    const brand = [2, 3, 4].flatMap((leaf) => Object.values(bus.cpuid(0, 0x80000000 + leaf)));
    expect((ecx * ebx) / eax).toBe(mhz * 1e6);
    expect(bus.cpuid(0, 0x16)).toEqual({ eax: mhz, ebx: 3000, ecx: 100, edx: 0 });
    expect(Buffer.from(Uint32Array.from(brand).buffer).toString()).toContain(`${ending}\0`);
  });
});

describe('clocks and temperature', () => {
  test.each([
    ['nehalem', 21],
    ['sandybridge', 34],
    ['silvermont', 15],
    ['skylake-sp', 21],
  ])('%s gives its ratio to the bus clock', (name, ratio) => {
    const bus = busOf(name);
    expect([0xce, 0x198, 0x199].map((address) => bits(bus.readMsr(0, address), 15, 8))).toEqual([ratio, ratio, ratio]);
    expect(raisesGp(() => bus.writeMsr(0, 0xce, 0n))).toBe(true);
  });

  test("zen5's first P-state is the TSC's clock, in steps of 5 MHz", () => {
    expect(busOf('zen5').readMsr(0, 0xc0010064)).toBe((1n << 63n) | 600n);
  });

  test("a socket keeps what is written to its uncore's ratios, and a snapshot does too", () => {
    const machine = createMachine('skylake-sp', { workload: {} });
    const read = () => [0, 23, 24].map((cpu) => machine.bus.readMsr(cpu, 0x620));
    const before = machine.snapshot();
    machine.bus.writeMsr(1, 0x620, 0n);
    const after = machine.snapshot();
    machine.restore(before);
    expect(read()).toEqual([0x1818n, 0x1818n, 0x1818n]);
    machine.restore(after);
    expect(read()).toEqual([0n, 0n, 0x1818n]);
    machine.bus.writeMsr(1, 0x620, 0x1818n);
    expect(machine.snapshot()).toEqual(before);
  });

  test('the microcode revision outlasts the write of 0 that comes before a read', () => {
    const bus = busOf('haswell');
    bus.writeMsr(0, 0x8b, 0n);
    expect(bus.readMsr(0, 0x8b)).toBe(1n << 32n);
  });

  test('a core is at 60 degrees (modelling choice)', () => {
    const bus = busOf('skylake');
    expect(bits(bus.readMsr(0, 0x1a2), 23, 16) - bits(bus.readMsr(0, 0x19c), 22, 16)).toBe(60);
  });

  test.each([
    ['nehalem', [0x606, 0x611, 0x60d, 0x620]],
    ['sandybridge', [0x619, 0x620, 0x630]],
    ['skylake-sp', [0x641, 0x63a, 0x630]],
    ['goldmont', [0x1b0, 0x638, 0x640]],
    ['goldmont-plus', [0x1b0, 0x638, 0x640]],
    ['airmont', [0x1a4]],
    ['bonnell', [0x606, 0x1a2]],
    ['knc', [0x8b, 0xce, 0x19c]],
    ['zen5', [0xce, 0x606, 0x611]],
  ])('%s lacks the registers of other parts', (name, addresses) => {
    expect(addresses.filter((address) => !raisesGp(() => busOf(name).readMsr(0, address)))).toEqual([]);
  });

  test.each([
    ['sandybridge', 0x206d7],
    ['broadwell', 0x406f1],
  ])("%s's server has no registers for the power of graphics", (name, signature) => {
    const bus = busOf(name, { signature });
    expect([0x640, 0x641, 0x642].filter((address) => !raisesGp(() => bus.readMsr(0, address)))).toEqual([]);
  });
});

describe('energy and sleep (the watts are a modelling choice)', () => {
  function after(span, name, workload) {
    const machine = createMachine(name, { workload });
    machine.advance(span);
    return (address, cpu = 0) => Number(machine.bus.readMsr(cpu, address));
  }

  test('a server socket draws 30 W, and 5 W for each core that is awake', () => {
    const read = after('2s', 'skylake-sp', { cpus: '0-2,48' });
    expect(read(0x606)).toBe(0xa0e03);
    expect([read(0x611), read(0x611, 24)]).toEqual([2 * 45 * 2 ** 14, 2 * 30 * 2 ** 14]);
    expect(read(0x639)).toBe(0);
    expect(bits(read(0x614), 14, 0) / 8).toBe(30 + 24 * 5);
  });

  test("memory draws 4 W and 10 nJ a line, in a server's own unit of 2^-16 J", () => {
    const memory = { read: '6.4GB/s', write: '3.2GB/s' };
    expect(after('1s', 'haswell-e', { memory })(0x619)).toBe(5.5 * 2 ** 16);
    expect(after('1s', 'haswell', { memory })(0x619)).toBe(5.5 * 2 ** 14);
  });

  test("Silvermont's unit is 2^n microjoules", () => {
    const read = after('1s', 'silvermont', {});
    expect((read(0x611) * 2 ** bits(read(0x606), 12, 8)) / 1e6).toBe(2 + 4 * 2);
  });

  test("zen5 counts each core's energy", () => {
    const read = after('1s', 'zen5', { cpus: '16' });
    const joules = (address, cpu) => read(address, cpu) / 2 ** bits(read(0xc0010299), 12, 8);
    expect([joules(0xc001029a, 0), joules(0xc001029a, 1), joules(0xc001029b, 1)]).toEqual([5, 0, 45]);
  });

  test('an energy count wraps at 32 bits', () => {
    expect(after('1h', 'skylake-sp', {})(0x611)).toBe((3600 * 150 * 2 ** 14) % 2 ** 32);
  });

  test('a halted core is in C6, and its socket only when every core is', () => {
    const read = after('1s', 'westmere-dp', { cpus: '12' });
    expect([read(0x3fd, 0), read(0x3fd, 1), read(0x3fc, 1)]).toEqual([0, 2.8e9, 0]);
    expect([read(0x3f9, 0), read(0x3f9, 6)]).toEqual([0, 2.8e9]);
  });
});

describe('parts whose uncore is not modelled', () => {
  test.each([
    ['sandybridge', 0x0100],
    ['ivybridge', 0x0150],
    ['haswell', 0x0c00],
    ['broadwell', 0x1610],
  ])("%s has a host bridge, and the memory controller's five counts behind it", (name, id) => {
    const machine = createMachine(name, {
      workload: { memory: { read: '64GB/s', write: '32GB/s' }, io: { read: '6.4GB/s' } },
    });
    const { bus } = machine;
    machine.advance('5s');
    const base = bus.readPci('0000:00:00.0', 0x48) & ~1n;
    expect(bus.readPci('0000:00:00.0', 0)).toBe(BigInt(id * 0x10000 + 0x8086));
    expect([0x5050n, 0x5054n, 0x5040n, 0x5044n, 0x5048n].map((offset) => Number(bus.readMmio(base + offset)))).toEqual(
      [5e9, 2.5e9, 0, 7e9, 0.5e9].map((lines) => lines % 2 ** 32),
    );
  });

  test('a server has one function on the last bus of each socket', () => {
    const bus = busOf('haswell-e', { sockets: 2 });
    expect(bus.pciFunctions()).toEqual(['0000:7f:12.1', '0000:ff:12.1']);
    expect(bus.readPci('0000:ff:12.1', 0)).toBe(0x2f308086n);
  });
});

// Intel's SDM, volume 4. The cores' register moved from 0x690 when that became the seventeenth branch record. A published
// run of a collector on a Xeon Platinum 8160 reads both 0x64F and 0x6B1.
test.each([
  ['ivybridge', []],
  ['haswell', [0x690, 0x6b1]],
  ['haswell-e', [0x690, 0x6b1]],
  ['broadwell', [0x690, 0x6b1]],
  ['skylake', [0x64f, 0x6b1]],
  ['kabylake', [0x64f, 0x6b1]],
  ['skylake-sp', [0x64f, 0x6b1]],
  ['silvermont', []],
  ['goldmont', [0x64f]],
  ['knl', [0x690]],
])('%s says that nothing limits its clocks, in the registers that it has', (name, addresses) => {
  const listed = pmulab('list registers -j --machine', name).json.filter((each) => /LIMIT_REASONS/.test(each.name));
  expect(listed.map(({ address }) => Number(address))).toEqual(addresses);
  const bus = busOf(name);
  for (const address of addresses) {
    bus.writeMsr(0, address, 0n);
    expect(bus.readMsr(0, address)).toBe(0n);
  }
});

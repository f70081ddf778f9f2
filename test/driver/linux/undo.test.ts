import { LinuxHost } from '../../../driver/linux/host';
import { mockLinux, small } from './mock-linux';

// Single writes with no driver, so that each case shows one rule of undoing.
const IMC = '0000:3a:0a.2';
const SERVER = { ...small.server, sockets: 1, cores: 2, links: 0 };

const write = (bus, [where, address, value]) =>
  typeof where === 'string' ? bus.writePci(where, address, value) : bus.writeMsr(where, address, value);

/** What closing the host writes, after `before` by others, `ours`, and `since` by others. */
function closing(settings, { before = [], ours, since = [], prepare }) {
  const system = mockLinux(settings);
  for (const each of before) write(system.machine.bus, each);
  const host = new LinuxHost(system);
  for (const each of ours) write(host.bus, each);
  for (const each of since) write(system.machine.bus, each);
  prepare?.(system);
  system.writes.length = 0;
  const reads = [];
  system.machine.traffic.subscribe(({ kind, address, offset }) => kind === 'read' && reads.push(address ?? offset));
  return { ...host.close(), writes: system.writes, reads };
}

test('both dwords of a count in PCI space go back, and the socket is unfrozen', () => {
  const { writes, reads } = closing(SERVER, {
    before: [
      [IMC, 0xa4, 0x12n],
      [IMC, 0xa0, 0x34n],
    ],
    ours: [
      [IMC, 0xa4, 0n],
      [IMC, 0xa0, 0n],
    ],
  });
  expect(writes).toEqual([
    [IMC, 0xa0, 0x34n],
    [IMC, 0xa4, 0x12n],
    [0, 0x700, 1n << 61n],
    [0, 0x700, 1n << 61n],
  ]);
  // The other boxes' controls are not touched.
  expect(reads.filter((address) => address === 0x186 || address === 0xe01)).toEqual([]);
});

test("a counter's global enable goes back while it is stopped, and before its control", () => {
  const { writes } = closing(small.zen5, {
    before: [
      [0, 0xc000_0301, 0n],
      [0, 0xc001_0202, 0x76n],
    ],
    ours: [
      [0, 0xc000_0301, 2n],
      [0, 0xc001_0202, 0x43_00c0n],
    ],
  });
  expect(writes).toEqual([
    [0, 0xc001_0202, 0n],
    [0, 0xc000_0301, 0n],
    [0, 0xc001_0202, 0x76n],
  ]);
});

test('and stays if the counter has a new owner, whose overflow and freeze stay too', () => {
  const { writes, leftToOthers } = closing(small.zen5, {
    before: [[0, 0xc000_0301, 0n]],
    ours: [[0, 0xc000_0301, 2n]],
    since: [
      [0, 0xc001_0202, 0x53_0076n],
      [0, 0xc000_0303, (1n << 59n) | 2n],
    ],
  });
  expect([writes, leftToOthers]).toEqual([[], ['PerfCntrGlobalCtl (MSR 0xc0000301 of CPU 0)']]);
});

test('a freeze is lifted only where nobody else counts', () => {
  const ours = [
    [0, 0xc001_0200, 0x43_00c0n],
    [0, 0xc000_0303, 1n << 59n],
  ];
  expect(closing(small.zen5, { ours }).writes).toEqual([
    [0, 0xc001_0200, 0n],
    [0, 0xc000_0302, 1n << 59n],
  ]);
  expect(closing(small.zen5, { ours, since: [[0, 0xc001_0204, 0x53_0076n]] }).writes).toEqual([[0, 0xc001_0200, 0n]]);
});

test('an overflow is cleared even if its counter is back already', () => {
  const ours = [
    [0, 0xc001_0200, 0xc0n],
    [0, 0xc000_0303, 1n],
    [0, 0xc001_0200, 0n],
    [1, 0xc001_0200, 1n],
  ];
  expect(closing(small.zen5, { ours }).writes).toEqual([
    [0, 0xc000_0302, 1n],
    [1, 0xc001_0200, 0n],
  ]);
});

test('a filter stays for whoever has taken over the counter that used it', () => {
  const ours = [
    [0, 0x1a6, 0xff01n],
    [0, 0x186, 0x43_01b7n],
  ];
  expect(closing(small.nehalem, { ours, since: [[0, 0x186, 0x53_01b7n]] }).writes).toEqual([]);
  expect(closing(small.nehalem, { ours })).toMatchObject({
    writes: [
      [0, 0x186, 0n],
      [0, 0x1a6, 0n],
    ],
    leftToOthers: [],
  });
});

test("another box's owner holds none of this box's filters", () => {
  const ours = [
    [0, 0xe05, 0x2_0000n],
    [0, 0xe15, 0x2_0000n],
  ];
  expect(closing(SERVER, { ours, since: [[0, 0xe14, 0x40_1134n]] })).toMatchObject({
    writes: [[0, 0xe05, 0n]],
    leftToOthers: ['C1_MSR_PMON_BOX_FILTER0 (MSR 0xe15 of CPU 0)'],
  });
});

test("a program that wrote over another owner's counter gets it put back, running", () => {
  const { writes } = closing(small.zen5, {
    before: [[0, 0xc001_0200, 0x53_0076n]],
    ours: [[0, 0xc001_0200, 0x43_00c0n]],
  });
  expect(writes.at(-1)).toEqual([0, 0xc001_0200, 0x53_0076n]);
});

test('a count that lost its high bits when it was put back is not put back again', () => {
  const system = mockLinux(small.nehalem);
  system.machine.bus.writeMsr(0, 0x186, 0x43_003cn);
  system.machine.advance('2s');
  system.machine.bus.writeMsr(0, 0x186, 0n);
  const host = new LinuxHost(system);
  const old = host.bus.readMsr(0, 0xc1);
  for (const value of [0n, old]) host.bus.writeMsr(0, 0xc1, value);
  expect([old, host.bus.readMsr(0, 0xc1), host.close().restored]).toEqual([
    5_600_000_000n,
    5_600_000_000n - 2n ** 32n,
    0,
  ]);
});

test('a status that will not clear does not stop the rest', () => {
  const prepare = (system) => {
    const { write } = system;
    system.write = (descriptor, bytes, position) => (position === 0xc000_0302 ? 8 : write(descriptor, bytes, position));
  };
  const ours = [
    [0, 0xc001_0201, 5n],
    [0, 0xc000_0303, 1n],
  ];
  expect(closing(small.zen5, { ours, prepare })).toMatchObject({ restored: 1, writes: [[0, 0xc001_0201, 0n]] });
});

test('a write that only acts needs no read, which a real register of that kind may refuse', () => {
  const system = mockLinux(small.zen5);
  const host = new LinuxHost(system);
  const read = jest.spyOn(system, 'read');
  host.bus.writeMsr(0, 0xc000_0302, 1n);
  expect([host.close().restored, read.mock.calls]).toEqual([0, []]);
});

import { createMachine, InputError } from '../../../index';
import { upTo } from '../../support/numbers';
import { boxes, boxOf, EN, everywhere, refusal, rig } from './rig';

const busOf = (settings = {}) => createMachine({ extends: 'skylake-sp', ...settings }).bus;
const bitsSet = (value) => value.toString(2).replaceAll('0', '').length;
const withId = (bus, id) => bus.pciFunctions().filter((name) => bus.readPci(name, 0) === BigInt(id * 0x10000 + 0x8086));

describe('the preset', () => {
  const bus = busOf();

  test('is family 6, model 0x55, stepping 4', () => {
    expect(bus.cpuid(0, 1).eax).toBe(0x50654);
  });

  test.each(boxes.filter(({ pci }) => pci))('has $name on both sockets, with its device ID', ({ pci }) => {
    const [root, slot, id] = pci;
    const names = (root === 2 ? ['3a', 'ae'] : ['5d', 'd7']).map((number) => `0000:${number}:${slot}`);
    expect(withId(bus, id)).toEqual(expect.arrayContaining(names));
  });

  test('has nothing on the buses numbered 2 and 3', () => {
    expect(['0000:02:0a.2', '0000:03:0e.0'].map((name) => refusal(() => bus.readPci(name, 0)))).toEqual([
      'ENOENT',
      'ENOENT',
    ]);
  });

  // As `lspci -nn` lists it on real two-socket machines: "System peripheral [0880]: … [8086:2024]".
  test("has the address map's function on each socket's first bus", () => {
    expect(withId(bus, 0x2024)).toEqual(['0000:00:05.0', '0000:80:05.0']);
    expect(bus.readPci('0000:00:05.0', 8) >> 16n).toBe(0x0880n);
  });

  test('gives its root buses in a PCI function and in an MSR', () => {
    expect(withId(bus, 0x2016)).toEqual(['0000:00:08.2', '0000:80:08.2']);
    expect(withId(bus, 0x2016).map((name) => [bus.readPci(name, 0xcc), bus.readPci(name, 0xd0)])).toEqual([
      [0x5d3a_1700n, 0n],
      [0xd7ae_8580n, 0n],
    ]);
    expect([0, 24].map((cpu) => bus.readMsr(cpu, 0x300))).toEqual([0x8000_0000_5d3a_1700n, 0x8000_0000_d7ae_8580n]);
  });

  test('has 24 scattered bits in CAPID6, and three links in CAPID4', () => {
    expect(withId(bus, 0x2083)).toEqual(['0000:17:1e.3', '0000:85:1e.3']);
    for (const name of withId(bus, 0x2083)) {
      expect(bitsSet(bus.readPci(name, 0x9c))).toBe(24);
      expect(bus.readPci(name, 0x9c)).not.toBe(0xff_ffffn);
      expect(bus.readPci(name, 0x94) & 0xc0n).toBe(0x80n);
    }
    expect(bus.readMsr(0, 0x702) & 0x3fn).toBe(24n);
  });

  test.each(['0000:5d:12.0', '0000:5d:12.4', '0000:d7:12.0', '0000:d7:12.4'])(
    'model choice: the decoy %s passes a presence test, and refuses a write',
    (name) => {
      expect(bus.readPci(name, 0)).toBe(0x204c_8086n);
      expect(refusal(() => bus.writePci(name, 0xa0, 0n))).toBe('EIO');
    },
  );

  test('keeps what discovery reads from being written', () => {
    const places = [
      ['0000:80:08.0', 0xc0],
      ['0000:17:1e.3', 0x9c],
      ['0000:3a:0a.2', 0],
    ];
    const before = places.map((place) => bus.readPci(...place));
    for (const place of places) bus.writePci(...place, 0n);
    expect(places.map((place) => bus.readPci(...place))).toEqual(before);
  });
});

test('the node map gives the package, whatever the order of the buses', () => {
  const bus = busOf({
    sockets: 3,
    per_socket: [
      { node: 5, buses: [0xc0, 0xc1, 0xc2, 0xc3, 0xc4, 0xc5] },
      { node: 0, buses: [0x40, 0x41, 0x42, 0x43] },
      { node: 3, buses: [0x00, 0x11, 0x36, 0x5b] },
    ],
  });
  const uboxes = withId(bus, 0x2014);
  expect(uboxes).toEqual(['0000:00:08.0', '0000:40:08.0', '0000:c0:08.0']);
  expect(uboxes.map((name) => bus.readPci(name, 0xc0) & 7n)).toEqual([3n, 0n, 5n]);
  expect(uboxes.map((name) => bus.readPci(name, 0xd4) & 0o777n)).toEqual([0o305n, 0o305n, 0o305n]);
  expect([bus.readPci('0000:c0:08.2', 0xd0), bus.readMsr(0, 0x300)]).toEqual([0xc5c4n, 0x8000_c5c4_c3c2_c1c0n]);
});

test.each([1, 2, 3, 4, 5, 6, 7, 8])('%d sockets each get a UBox and six channels', (sockets) => {
  const bus = busOf({ sockets, cores: 1 });
  expect(withId(bus, 0x2014).map((name) => Number(bus.readPci(name, 0xc0)))).toEqual(upTo(sockets));
  expect([0x2042, 0x2046, 0x204a].flatMap((id) => withId(bus, id))).toHaveLength(6 * sockets);
});

test('sockets in different segments may have the same bus numbers', () => {
  const buses = [0x00, 0x11, 0x36, 0x5b];
  const per_socket = [0x1a, 0].map((segment) => ({ segment, buses }));
  const { bus, write, run } = rig(everywhere(1), { per_socket });
  const names = ['001a:36:0a.2', '0000:36:0a.2'];
  for (const name of names) bus.writePci(name, 0xd8, 0x400010n);
  write(0x700, 1n << 63n, 4);
  run(100);
  expect(names.map((name) => bus.readPci(name, 0xa0))).toEqual([100n, 0n]);
});

test('CHAs are numbered without gaps whatever CAPID6 says, and the spare blocks answer and stay 0', () => {
  const { bus, open, read } = rig(everywhere(1), { chas: undefined, capid6: '0x8100022' });
  const counts = upTo(28).map((n) => open(boxOf('cha', n)).count(0x400153n));
  expect(counts).toEqual([...Array(4).fill(1000n), ...Array(24).fill(0n)]);
  expect([bus.readPci('0000:17:1e.3', 0x9c), read(0x702)]).toEqual([0x810_0022n, 4n]);
});

test('a socket may have CHAs of its own, whatever its cores', () => {
  const bus = busOf({ cores: 4, chas: 10, per_socket: [{}, { capid6: '0x7' }] });
  expect([bus.readMsr(0, 0x702), bus.readMsr(4, 0x702)]).toEqual([10n, 3n]);
});

test('a stack with no bus answers, and counts nothing', () => {
  const { open, read } = rig(everywhere(1), { per_socket: [] });
  const counts = ['iio', 'irp'].map((unit) =>
    [3, 4, 5].map((stack) => open(boxOf(unit, stack)).count(boxOf(unit).config | EN)),
  );
  expect([counts, read(0xac5)]).toEqual([Array(2).fill([1000n, 0n, 0n]), 0n]);
});

describe('links', () => {
  test('a part with two says so in CAPID4, and lacks the third function', () => {
    const bus = busOf({ links: 2 });
    expect(bus.readPci('0000:17:1e.3', 0x94) & 0x80n).toBe(0n);
    expect(withId(bus, 0x2058)).toEqual(['0000:5d:0e.0', '0000:5d:0f.0', '0000:d7:0e.0', '0000:d7:0f.0']);
  });

  test('a part with none still shows its M3UPI functions', () => {
    const bus = busOf({ sockets: 1, links: 0 });
    expect([withId(bus, 0x2058), withId(bus, 0x204d)]).toEqual([[], ['0000:5d:12.1', '0000:5d:12.5']]);
  });

  test("a trained one gives its peer's node and port", () => {
    const bus = busOf({ per_socket: [{ node: 6 }, { node: 2 }] });
    const state = (name) => [bus.readPci(name, 0x120) & 0x10n, bus.readPci(name, 0x94) & 0xf1f00n];
    expect(['0000:5d:0f.0', '0000:d7:10.0'].map(state)).toEqual([
      [0x10n, 0x20100n],
      [0x10n, 0x60200n],
    ]);
  });

  test.each([2, 3, 4, 8])("with %d sockets, the peer of a link's peer is that link", (sockets) => {
    const bus = busOf({ sockets, cores: 1 });
    const links = withId(bus, 0x2058);
    const isTrained = (n) => (bus.readPci(links[n], 0x120) & 0x10n) !== 0n;
    const peer = (n) => {
      const value = Number(bus.readPci(links[n], 0x94));
      return 3 * ((value >> 16) & 0xf) + ((value >> 8) & 0x1f);
    };
    const trained = upTo(3 * sockets).filter(isTrained);
    expect(trained).toHaveLength(3 * sockets);
    // An odd number of ports leaves one over.
    expect(trained.filter((n) => peer(peer(n)) !== n)).toHaveLength(sockets % 2);
    expect(trained.filter((n) => Math.floor(peer(n) / 3) === Math.floor(n / 3))).toEqual([]);
  });

  test('model choice: an untrained one answers and reads 0, so that bit 16 does not read back', () => {
    const { bus, open } = rig(everywhere(1), { trained_links: [0, 2] });
    const link = open(boxOf('upi', 1));
    link.set(0x378, 0x30000n);
    expect([bus.readPci('0000:5d:0f.0', 0x120), link.get(0x378), link.count(0x400040n)]).toEqual([0n, 0n, 0n]);
    expect([1, 2].map((n) => open(boxOf('m3upi', n)).count(0x40002bn))).toEqual([0n, 1000n]);
  });
});

describe('memory channels', () => {
  const { bus, open } = rig(everywhere(1), { channels: [0, 1, 2, 4, 5], dimms: [1, 5] });

  test('a missing one has no function', () => {
    expect(refusal(() => bus.readPci('0000:3a:0c.2', 0))).toBe('ENOENT');
  });

  test('a second function says whether a DIMM is present', () => {
    const names = ['0a.0', '0a.4', '0b.0', '0c.4', '0d.0'].map((slot) => `0000:3a:${slot}`);
    expect(names.map((name) => bus.readPci(name, 0) >> 16n)).toEqual([0x2040n, 0x2044n, 0x2048n, 0x2044n, 0x2048n]);
    expect(names.map((name) => bus.readPci(name, 0x80) & 0x8000n)).toEqual([0n, 0x8000n, 0n, 0n, 0x8000n]);
  });

  test('model choice: one with no DIMM answers and reads 0', () => {
    expect([0, 1].map((n) => open(boxOf('imc', n)).count(0x400010n))).toEqual([0n, 1000n]);
  });
});

test.each([
  [{ sockets: 9 }, /sockets.*at most 8 sockets/],
  [{ cores: 29 }, /cores.*at most 28 cores/],
  [{ chas: 0 }, /from 1 to 28 CHAs, not 0/],
  [{ chas: 29 }, /from 1 to 28 CHAs, not 29/],
  [{ chas: 'many' }, /chas/],
  [{ capid6: 0 }, /from 1 to 28 CHAs, not 0/],
  [{ capid6: '0x10000000' }, /capid6.*28 bits/],
  [{ capid6: '0x7', chas: 4 }, /capid6 is 0x7, which is not 4 CHAs/],
  [{ links: 4 }, /links/],
  [{ links: [3] }, /links/],
  [{ links: 2, trained_links: [2] }, /trained_links has 2, which is not among the links/],
  [{ sockets: 1, trained_links: 1 }, /without a second socket/],
  [{ channels: 7 }, /channels/],
  [{ channels: [0], dimms: [1] }, /dimms has 1, which is not among the channels/],
  [{ dimms: 0 }, /memory on at least one channel/],
  [{ per_socket: { node: 1 } }, /per_socket.*expected a list/],
  [{ per_socket: [{}, {}, {}] }, /3 entries, for 2 sockets/],
  [{ per_socket: [{ node: 1 }] }, /same node/],
  [{ per_socket: [{ node: 8 }] }, /node.*3 bits/],
  [{ per_socket: [{ node: -1 }] }, /node/],
  [{ per_socket: [{ segment: 0x10000 }] }, /segment.*16 bits/],
  [{ per_socket: [{ buses: [0, 1, 2] }] }, /4 to 6 root buses/],
  [{ per_socket: [{ buses: [0, 1, 2, 3, 4, 5, 6] }] }, /4 to 6 root buses/],
  [{ per_socket: [{ buses: [1, 0, 2, 3] }] }, /only the first root bus can be 0/],
  [{ per_socket: [{ buses: [0, 1, 2, 256] }] }, /buses.*8 bits/],
  [{ per_socket: [{ buses: [0, 1, 1, 2] }] }, /bus 0x1 of segment 0 is used twice/],
  [{ per_socket: [{ buses: [0, 1, 2, 0xae] }] }, /bus 0xae of segment 0 is used twice/],
  [{ per_socket: [{}, { chas: 40 }] }, /per_socket.*1.*not 40/],
  [{ per_socket: [{ segmnet: 1 }] }, /segmnet.*segment/],
  [{ extends: 'skylake', chas: 4 }, /chas/],
])('a machine file with %j is refused', (settings, message) => {
  expect(() => busOf(settings)).toThrow(InputError);
  expect(() => busOf(settings)).toThrow(message);
});

import { ONES, sum, upTo } from '../../support/numbers';
import { boxOf, EDGE, EN, INVERT, rig, thresh } from './rig';

/** 64 GB/s is a line in each nanosecond. */
const reading = { memory: { read: '64GB/s' } };
const oneSocket = { sockets: 1, chas: 1, per_socket: [] };

describe('CHA', () => {
  const cha = (workload, settings = oneSocket) => rig(workload, settings).open(boxOf('cha'));
  const MISSES = 0x402135n;

  test('filter 1 is 0x3B after reset, and a unit reset leaves both filters alone', () => {
    const { get, set } = cha({});
    expect([get(0xe05), get(0xe06)]).toEqual([0n, 0x3bn]);
    set(0xe05, 0x1e2_0128n);
    set(0xe06, 0x40433n);
    set(0xe00, 3n);
    expect([get(0xe05), get(0xe06)]).toEqual([0x1e2_0128n, 0x40433n]);
  });

  const kinds = { DRD: 1, RFO: 2, CRD: 4, LlcPrefDRD: 8, LlcPrefCRD: 16 };
  const byOpcode = {
    events: Object.fromEntries(Object.entries(kinds).map(([kind, n]) => [`UNC_CHA_TOR_INSERTS.IA_MISS_${kind}`, n])),
  };

  test.each([
    ['data reads', 0x40433n, 1000n],
    ['reads for ownership', 0x40033n, 2000n],
    ['code reads', 0x40233n, 4000n],
    ['either of two opcodes', 0x1014_0033n, 3000n],
    ['data reads and their prefetches', 0x12d4_0433n, 9000n],
    ['code reads and their prefetches', 0x12cc_0233n, 20_000n],
    ['every opcode, whatever opc0 holds', 0x4043bn, 31_000n],
    ['data reads, whatever bit 29 holds', 0x2004_0433n, 1000n],
    ['nothing, with the top two bits of the opcode forced on', 0x60433n, 0n],
    ['nothing, with neither local nor remote', 0x38n, 0n],
    ['nothing, with neither kind of memory', 0x0bn, 0n],
    ['nothing isochronous', 0x8000_003bn, 0n],
  ])('filter 1 lets through %s', (_, filter, expected) => {
    const { set, count } = cha(byOpcode);
    set(0xe06, filter);
    expect(count(MISSES)).toBe(expected);
  });

  test('all four counters share it, and follow a change at once', () => {
    const { open, run } = rig(byOpcode, oneSocket);
    const { set, value } = open(boxOf('cha'));
    for (const n of upTo(4)) set(0xe01 + n, MISSES);
    set(0xe06, 0x40433n);
    run(100);
    set(0xe06, 0x40233n);
    run(1000);
    expect(upTo(4).map(value)).toEqual(Array(4).fill(4100n));
  });

  test('bit 1 is local, and bit 0 remote', () => {
    const { set, count } = cha({ ...reading, cpus: [0], numa: { remote: 0.25 } }, { chas: 1 });
    const under = (filter) => (set(0xe06, filter), count(MISSES));
    expect([0x3an, 0x39n, 0x3bn].map(under)).toEqual([750n, 250n, 1000n]);
  });

  test('a lookup counts only in the states that filter 0 names, and not at all with none', () => {
    const { set, count } = cha({ ...reading, cpus: [0] });
    const under = (filter) => (set(0xe05, filter), count(0x400334n));
    expect([0n, 0x1e2_0000n, 0x2_0000n, 0x1e0_0000n, 0x1e2_1e00n].map(under)).toEqual([0n, 1000n, 1000n, 0n, 1000n]);
  });

  test('the thread ID has the core in bits 8:3, and matters only with bit 19', () => {
    // CPU 11 is the second thread of core 3.
    const { set, count } = cha({ ...reading, cpus: [11] }, { ...oneSocket, cores: 8 });
    const under = (tid, enable = 1n << 19n) => (set(0xe05, tid), count(MISSES | enable));
    expect([0x19n, 0x18n, 0x11n, 0x119n].map((tid) => under(tid))).toEqual([1000n, 0n, 0n, 0n]);
    expect(under(0x18n, 0n)).toBe(1000n);
  });

  describe('COUNTER0_OCCUPANCY', () => {
    const events = { 'UNC_CHA_RxC_OCCUPANCY.IRQ': [0, 4, 1, 0, 2], 'UNC_CHA_TOR_OCCUPANCY.IA_MISS_DRD': [7, 0] };

    test("puts its own threshold on counter 0's input, before that counter's", () => {
      const { set, count } = cha({ events });
      set(0xe01, 0x400111n | thresh(4));
      const views = [0n, thresh(1), thresh(2), thresh(1) | EDGE, thresh(1) | INVERT];
      expect(views.map((bits) => count(0x40001fn | bits, 3))).toEqual([1400n, 600n, 400n, 400n, 400n]);
    });

    test('follows counter 0 to another event, and through the filter', () => {
      const { set, count } = cha({ events });
      set(0xe01, 0x400111n);
      set(0xe01, 0x402136n);
      const under = (filter) => (set(0xe06, filter), count(0x40001fn | thresh(1), 1));
      expect([0x40433n, 0x40033n].map(under)).toEqual([500n, 0n]);
    });
  });
});

test('an IIO takes its ports from bits 43:36, and its classes from 46:44', () => {
  const events = Object.fromEntries(upTo(4).map((n) => [`UNC_IIO_DATA_REQ_OF_CPU.MEM_READ.PART${n}`, 2 ** n]));
  const { count } = rig({ events }).open(boxOf('iio', 1));
  const under = (ports, classes) => count((classes << 44n) | (ports << 36n) | 0x400483n);
  expect([1n, 2n, 4n, 8n, 0xan, 0n].map((ports) => under(ports, 7n))).toEqual([
    1000n,
    2000n,
    4000n,
    8000n,
    10_000n,
    0n,
  ]);
  // A read is a non-posted request.
  expect([0n, 1n, 2n, 4n].map((classes) => under(0xfn, classes))).toEqual([0n, 0n, 15_000n, 0n]);
});

describe('UPI header matching', () => {
  // Socket 0 asks node 5 for 1,000 lines, over one link.
  const link = () => {
    const per_socket = [{ node: 2, buses: [0, 0x17, 0x3a, 0x5d] }, { node: 5 }];
    return rig({ ...reading, cpus: [0], numa: { remote: 1 } }, { links: 1, per_socket }).open(boxOf('upi'));
  };
  const [SENT, RECEIVED] = [0x400004n, 0x400005n];

  test.each([
    ['requests', SENT | 0x0800n, 0n, 1000n],
    ['write-backs', SENT | 0x0d00n, 0n, 0n],
    ['data responses', RECEIVED | 0x0c00n, 0n, 1000n],
    ['requests, whatever the opcode, without bit 32', SENT | 0xf800n, 0n, 1000n],
    ['requests of an unused opcode', SENT | 0xf800n, 1n, 0n],
    ['requests without data', SENT | 0x0800n, 0x10n, 1000n],
    ['requests with data', SENT | 0x0800n, 0x08n, 0n],
    ['requests to node 5', SENT | 0x0800n, 0x2500n, 1000n],
    ['requests to node 2', SENT | 0x0800n, 0x2200n, 0n],
    ['requests, whatever the node, without bit 45', SENT | 0x0800n, 0x0200n, 1000n],
    ['responses for requester 2', RECEIVED | 0x0c00n, 0x4_8000n, 1000n],
    ['responses for requester 5', RECEIVED | 0x0c00n, 0x5_4000n, 0n],
    ['local responses', RECEIVED | 0x0c00n, 0x02n, 1000n],
    ['responses on their way elsewhere', RECEIVED | 0x0c00n, 0x04n, 0n],
    ['isochronous requests', SENT | 0x0800n, 0x80n, 0n],
  ])('counts %s', (_, low, high, expected) => {
    expect(link().count((high << 32n) | low)).toBe(expected);
  });

  test('the opcodes, the two sizes and the three slots each divide the packets among them', () => {
    const { count } = link();
    const total = (controls) => sum(controls.map((bits) => count(RECEIVED | 0x0c00n | bits, 0, 1_000_000)));
    const opcodes = upTo(16).map((opcode) => (1n << 32n) | (BigInt(opcode) << 12n));
    const divisions = [opcodes, [1n << 37n, 1n << 38n], [1n << 51n, 1n << 52n, 1n << 53n]];
    for (const parts of divisions) expect(Number(total(parts))).toBeCloseTo(1_000_000, -1);
  });

  test('a stale high dword narrows the next event', () => {
    const { bus, run } = rig({ ...reading, cpus: [0], numa: { remote: 1 } }, { links: 1 });
    bus.writePci('0000:5d:0e.0', 0x354, 0x08n);
    for (const at of [0x350, 0x358]) bus.writePci('0000:5d:0e.0', at, 0x400804n);
    run(1000);
    expect([0x318, 0x320].map((at) => bus.readPci('0000:5d:0e.0', at))).toEqual([0n, 1000n]);
  });
});

describe('M2M matching', () => {
  const m2m = () =>
    rig({ memory: { read: '192GB/s', write: '64GB/s' } }, { ...oneSocket, dimms: 1 }).open(boxOf('m2m'));

  test('has five registers of 32 bits, with 14 for the top of an address', () => {
    const { get, set } = m2m();
    const registers = [0x268, 0x26c, 0x270, 0x274, 0x278];
    for (const at of registers) set(at, ONES);
    expect(registers.map(get)).toEqual([0xffff_ffffn, 0x3fffn, 0xffff_ffffn, 0x3fffn, 0xfff_ffffn]);
  });

  test.each([
    ['everything', {}, 4000n],
    ['requests', { 0x278: 0xf000n }, 3000n],
    ['write-backs', { 0x278: 0xfc00n }, 1000n],
    ['everything, with a class and no mask', { 0x278: 0x0c00n }, 4000n],
    ['addresses with bit 45 set', { 0x26c: 0x2000n, 0x274: 0x2000n }, 0n],
    ['addresses with bit 45 clear', { 0x274: 0x2000n }, 4000n],
  ])('model choice: a set mask bit is compared, so that it counts %s', (_, registers, expected) => {
    const { set, count } = m2m();
    for (const [at, value] of Object.entries(registers)) set(Number(at), value);
    expect(count(0x40014cn)).toBe(expected);
  });
});

describe('PCU', () => {
  test('bits 15:14 choose the cores in C0, C3 or C6, and bit 30 inverts their threshold', () => {
    const { count } = rig({ cpus: [0, 1, 2] }).open(boxOf('pcu'));
    expect([0x4080n, 0x8080n, 0xc080n].map((config) => count(config | EN))).toEqual([3000n, 0n, 1000n]);
    const views = [thresh(3), thresh(4), thresh(4) | (1n << 30n)];
    expect(views.map((bits) => count(0x404080n | bits))).toEqual([1000n, 0n, 1000n]);
  });

  test('bit 31 counts the edges of an occupancy', () => {
    const { count } = rig({ events: { 'UNC_P_POWER_STATE_OCCUPANCY.CORES_C0': [0, 2, 2, 0] } }).open(boxOf('pcu'));
    expect(count(0x8140_4080n)).toBe(250n);
  });

  test.each(upTo(4))('band %d has its own byte of the filter, in steps of 100 MHz', (band) => {
    const { set, count } = rig().open(boxOf('pcu'));
    const under = (steps) => {
      set(0x715, 0xffff_ffffn ^ ((0xffn ^ steps) << BigInt(8 * band)));
      return count(0x40000bn + BigInt(band));
    };
    expect([9n, 10n, 11n].map(under)).toEqual([1000n, 1000n, 0n]);
  });
});

describe('where the sources differ on a unit mask', () => {
  test('modified victims count under both', () => {
    const { count } = rig({ events: { 'UNC_CHA_LLC_VICTIMS.TOTAL_M': 2 } }).open(boxOf('cha'));
    expect([0x400137n, 0x40a137n].map((control) => count(control))).toEqual([2000n, 2000n]);
  });

  test('completion-buffer inserts count under both', () => {
    const { count } = rig({ events: { 'UNC_IIO_COMP_BUF_INSERTS.CMPD.PART0': 2 } }).open(boxOf('iio', 1));
    expect([0x4010_0040_03c2n, 0x7010_0040_04c2n].map((control) => count(control))).toEqual([2000n, 2000n]);
  });
});

import { createMachine } from '../../index';
import { upTo } from '../support/numbers';
import { run, server, total } from './server-support';

const ENABLE = 0x40_0000n;

describe('CHA', () => {
  // In a second: 4 million reads, a quarter of them for stores and a quarter of each kind remote; and 6 million hits.
  const workload = {
    cpus: 0,
    ipc: '10/21',
    loads: '30%',
    stores: '10%',
    mpki: { l2: 10 },
    memory: { read: '256MB/s' },
    numa: { remote: '25%' },
  };

  /** The count of counter 0 in the one CHA of socket 0. */
  function counted(control, { filter0 = 0n, filter1 = 0x3bn }, activity = workload) {
    const machine = createMachine(server({ cores: 2, chas: 1 }), { workload: activity });
    machine.bus.writeMsr(0, 0xe05, filter0);
    machine.bus.writeMsr(0, 0xe06, filter1);
    machine.bus.writeMsr(0, 0xe01, ENABLE | control);
    machine.advance('1s');
    return Number(machine.bus.readMsr(0, 0xe08));
  }
  const opcodes = (opc0, opc1 = 0n) => (opc1 << 19n) | (opc0 << 9n) | 0x33n;

  test.each([
    ['off', 0x3bn, 4e6],
    ['data reads', 0x40433n, 3e6],
    ['local data reads', 0x40432n, 2.25e6],
    ['remote data reads', 0x40431n, 0.75e6],
    ['RFOs', 0x40033n, 1e6],
    ['RFOs as the second opcode', opcodes(0x201n, 0x200n), 1e6],
    ['both opcodes', opcodes(0x202n, 0x200n), 4e6],
    ['an opcode that all_opc overrides', 0x4003bn, 4e6],
    ['the opcode that older parts have for a data read', opcodes(0x182n), 0],
    ['no opcode', 0x33n, 0],
    ['neither local nor remote', 0x38n, 0],
    ['near memory only', 0x1bn, 0],
    ['other memory only', 0x2bn, 4e6],
    ['non-coherent', 0x4000_003bn, 0],
    ['isochronous', 0x8000_003bn, 0],
    ['zero', 0n, 0],
  ])('filter 1: %s', (_, filter1, misses) => {
    expect(counted(0x2135n, { filter1 })).toBe(misses);
  });

  test('the non-coherent filter keeps the seven uncached accesses in a million instructions', () => {
    expect(counted(0x2135n, { filter1: 0x4000_003bn }, { ...workload, rare_events: true })).toBe(7000);
  });

  test('a TOR mask needs both a queue and an outcome', () => {
    expect([0x0135n, 0x2035n, 0x3135n].map((control) => counted(control, {}))).toEqual([0, 0, 10e6]);
  });

  test.each([
    ['data reads in every LLC state', 0x03n, 0xf1n, 7.5e6],
    ['data reads that miss', 0x03n, 0x01n, 3e6],
    ['data reads of exclusive lines', 0x03n, 0x20n, 4.5e6],
    ['any request for a modified line', 0x11n, 0x40n, 1.5e6],
    ['no state', 0x11n, 0n, 0],
    ['a mask without bit 0', 0x10n, 0xf1n, 0],
  ])('lookups: %s', (_, umask, state, lookups) => {
    expect(counted((umask << 8n) | 0x34n, { filter0: state << 17n })).toBe(lookups);
  });

  test('both spellings of all modified victims count local and remote ones', () => {
    const writing = { cpus: 0, memory: { write: '64MB/s' }, numa: { remote: '25%' } };
    const victims = [0x0137n, 0xa137n, 0x2137n, 0x8137n].map((control) => counted(control, {}, writing));
    expect(victims).toEqual([1e6, 1e6, 0.75e6, 0.25e6]);
  });

  const TID_ENABLE = 1n << 19n;

  test('the thread filter has the core in bits 8:3 and the thread below, and works only with tid_en', () => {
    // CPU 5 is the second thread of core 1.
    const onCpu5 = { ...workload, cpus: 5 };
    const byTid = [0n, 1n, 8n, 9n, 0x1ffn].map((filter0) => counted(TID_ENABLE | 0x2135n, { filter0 }, onCpu5));
    expect(byTid).toEqual([0, 0, 0, 4e6, 0]);
    expect(counted(0x2135n, { filter0: 1n }, onCpu5)).toBe(4e6);
    expect(counted(TID_ENABLE, { filter0: 1n }, onCpu5)).toBe(2.4e9);
  });

  const byThread = (count, umask) =>
    upTo(8).map((n) =>
      count(
        `uncore_cha/event=0x35,umask=${umask},tid_en=1,config1=0x3b00000000,filter_tid=${(n >> 1) * 8 + (n & 1)}/`,
        0,
      ),
    );

  test("the threads' unequal misses add up to their socket's, and the devices' are no thread's", () => {
    const count = run({ cpus: '0-3,8-11', memory: { read: '70.4MB/s' }, io: { read: '6.4MB/s' } });
    expect(total(byThread(count, 0x21))).toBe(1e6);
    expect(new Set(byThread(count, 0x21)).size).toBe(8);
    expect(byThread(count, 0x21)[0]).toBe(count('LONGEST_LAT_CACHE.MISS', 0));
    expect(total(byThread(count, 0x24))).toBe(0);
  });

  test('the threads share a rate that is given outright', () => {
    const count = run({ extends: 'mixed', events: { 'UNC_CHA_TOR_INSERTS.IA_MISS': 0.01 } });
    expect(byThread(count, 0x21)).toEqual(Array(8).fill((4 * 2.4e9 * 0.01) / 8));
  });

  test("COUNTER0_OCCUPANCY puts its own threshold on counter 0's event, under the same filter", () => {
    const events = { 'UNC_CHA_TOR_OCCUPANCY.IA_MISS_DRD': [0, 3, 3, 1, 0, 5], 'UNC_CHA_TOR_OCCUPANCY.IA_MISS_RFO': 7 };
    const machine = createMachine(server({ cores: 1 }), { workload: { events } });
    const controls = [0x2136n, 0x0100_001fn, 0x0300_001fn, 0x0304_001fn];
    machine.bus.writeMsr(0, 0xe06, 0x40433n);
    controls.forEach((control, n) => machine.bus.writeMsr(0, 0xe01 + n, ENABLE | control));
    machine.advance('10us');
    const periods = 24_000 / 6;
    expect(upTo(4).map((n) => Number(machine.bus.readMsr(0, 0xe08 + n)) / periods)).toEqual([12, 4, 3, 2]);
  });
});

describe('M2M packet matching', () => {
  const count = run({ cpus: 0, memory: { read: '192MB/s', write: '64MB/s' } });
  const matching = (terms, umask = 1) => count(`uncore_m2m/event=0x4c,umask=${umask},${terms}/`);

  test.each([
    ['a clear mask compares nothing', 'inc_class=0xc', 1, 4e6],
    ['requests', 'inc_class=0,inc_class_mask=0xf', 1, 3e6],
    ['write-backs', 'inc_class=0xc,inc_class_mask=0xf', 1, 1e6],
    ['an opcode that nothing has', 'inc_opc=5,inc_opc_mask=0xf', 1, 0],
    ['the incoming filter, on the outgoing path', 'inc_opc=5,inc_opc_mask=0xf', 2, 4e6],
    ['outgoing reads', 'out_opc=0,out_opc_mask=0x3f', 2, 3e6],
    ["the other socket's memory", 'addr_match=0x10000000000,addr_mask=0x3f0000000000', 1, 0],
    ['an address within a line', 'addr_match=1,addr_mask=1', 1, 0],
  ])('%s', (_, terms, umask, packets) => {
    expect(matching(terms, umask)).toBe(packets);
  });

  test('address ranges divide the traffic among them', () => {
    const gibibytes = upTo(5).map((n) => matching(`addr_match=${n * 2 ** 30},addr_mask=0x3fffc0000000`));
    expect(total(gibibytes)).toBe(4e6);
    expect(new Set(gibibytes).size).toBe(5);
    const pages = upTo(4).map((n) => matching(`addr_match=${n * 4096},addr_mask=0x3000`));
    expect(total(pages)).toBe(4e6);
    for (const packets of pages) expect(packets).toBeCloseTo(1e6, -1);
  });
});

describe('UPI header matching', () => {
  // Socket 0, node 5, sends 3 million reads and a million write-backs to node 2, and gets an answer to each.
  const settings = server({ cores: 1, per_socket: [{ node: 5 }, { node: 2 }] });
  const count = run({ cpus: 0, memory: { read: '192MB/s', write: '64MB/s' }, numa: { remote: '100%' } }, settings);
  const matching = (event, terms) => count(`uncore_upi/event=${event},${terms}/`, 0);

  test.each([
    ['umask=0x08', 3e6, 0],
    ['umask=0x28,opc=1', 3e6, 0],
    ['umask=0x48,opc=1', 0, 0],
    ['umask=0x48', 3e6, 0],
    ['umask=0x0d', 1e6, 0],
    ['umask=0x0a', 0, 1e6],
    ['umask=0x5c,opc=1', 0, 3e6],
    ['data=1', 1e6, 3e6],
    ['nondata=1', 3e6, 1e6],
    ['data=1,nondata=1', 0, 0],
    ['dual=1', 4e6, 0],
    ['single=1', 0, 4e6],
    ['loc=1', 0, 4e6],
    ['rem=1', 0, 0],
    ['isoch=1', 0, 0],
    ['umask_ext=0x200', 4e6, 4e6],
    ['en_dnid=1,dnid=2', 4e6, 0],
    ['en_dnid=1,dnid=5', 0, 4e6],
    ['en_rcsnid=1,rcsnid=5', 4e6, 4e6],
    ['en_rcsnid=1,rcsnid=2', 0, 0],
    ['slots=7', 4e6, 4e6],
  ])('%s matches %d sent and %d received', (terms, sent, received) => {
    expect([matching(4, terms), matching(5, terms)]).toEqual([sent, received]);
  });

  test('the slots divide the responses among them', () => {
    const slots = [1, 2, 4].map((bits) => matching(5, `slots=${bits}`));
    expect(total(slots)).toBe(4e6);
    expect(Math.min(...slots)).toBeGreaterThan(0);
  });
});

describe('IIO', () => {
  const count = run({ io: { read: '192MB/s', write: '64MB/s' } });

  test.each([
    ['event=0x84,umask=5,ch_mask=0xf,fc_mask=7', 4e6],
    ['event=0x84,umask=5,ch_mask=0xf,fc_mask=1', 1e6],
    ['event=0x84,umask=5,ch_mask=0xf,fc_mask=2', 3e6],
    ['event=0x84,umask=5,ch_mask=0xf', 0],
    ['event=0x84,umask=5,fc_mask=7', 0],
    ['event=0x84,umask=5,ch_mask=0x30,fc_mask=7', 0],
    ['event=0x83,umask=1,ch_mask=0xf,fc_mask=7', 64e6 / 4],
    ['event=0xc2,umask=3,ch_mask=0xf,fc_mask=4', 3e6],
    ['event=0xc2,umask=4,ch_mask=0xf,fc_mask=7', 3e6],
    ['event=0xd5,umask=0xf,fc_mask=4', 3e6 * 240],
    ['event=0xd5', 3e6 * 240],
  ])('%s counts %d', (terms, expected) => {
    expect(count(`uncore_iio/${terms}/`)).toBe(expected);
  });

  test('the ports have unequal parts', () => {
    const ports = upTo(4).map((port) => count(`UNC_IIO_TXN_REQ_OF_CPU.MEM_READ.PART${port}`));
    expect([total(ports), new Set(ports).size]).toEqual([3e6, 4]);
  });
});

describe('PCU', () => {
  /** The four counters of socket 0, after two rounds of 1 µs with three cores awake and 3 µs with one. */
  function counted(controls, filter = 0n) {
    const phases = [
      { duration: '1us', cpus: '0-2' },
      { duration: '3us', cpus: 0 },
    ];
    const machine = createMachine(server({ cores: 4 }), { workload: { phases } });
    machine.bus.writeMsr(0, 0x715, filter);
    controls.forEach((control, n) => machine.bus.writeMsr(0, 0x711 + n, ENABLE | control));
    machine.advance('8us');
    return upTo(4).map((n) => Number(machine.bus.readMsr(0, 0x717 + n)));
  }

  test('a band counts while the uncore clock is at its frequency or above', () => {
    expect(counted([0x0bn, 0x0cn, 0x0dn, 0x0en], 0xff_19_18_0cn)).toEqual([19_200, 19_200, 0, 0]);
  });

  test('occupancy has its own invert and edge', () => {
    const twoAwake = 0x0200_4080n;
    const controls = [0x4080n, twoAwake, twoAwake | (1n << 30n), twoAwake | (1n << 31n)];
    expect(counted(controls)).toEqual([2 * 2400 * (3 + 3), 2 * 2400, 2 * 3 * 2400, 2]);
  });
});

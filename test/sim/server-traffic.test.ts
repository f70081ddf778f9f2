import { createMachine } from '../../index';
import { upTo } from '../support/numbers';
import { run, server, small, total } from './server-support';

const LINES = 1e6;
const MISSES = 'UNC_CHA_TOR_INSERTS.IA_MISS_DRD';

describe('a read of another socket', () => {
  const count = run({ cpus: 0, memory: { read: '64MB/s' }, numa: { remote: '100%', latency: '200ns' } });

  test.each([
    ['OFFCORE_RESPONSE.DEMAND_DATA_RD.L3_MISS.ANY_SNOOP', 1, 0],
    ['uncore_cha/event=0x35,umask=0x21,filter_opc0=0x202,filter_rem=1,filter_not_nm=1/', 1, 0],
    ['uncore_cha/event=0x35,umask=0x21,filter_opc0=0x202,filter_loc=1,filter_not_nm=1/', 0, 0],
    ['UNC_CHA_TOR_OCCUPANCY.IA_MISS', 200 * 2.4, 0],
    ['UNC_M3UPI_RxC_INSERTS_VN0.AD_REQ', 1, 0],
    ['UNC_UPI_TxL_BASIC_HDR_MATCH.REQ', 1, 0],
    ['UNC_UPI_RxL_BASIC_HDR_MATCH.REQ', 0, 1],
    ['UNC_M3UPI_TxC_AD_FLQ_INSERTS.VN0_REQ', 0, 1],
    ['UNC_CHA_TOR_INSERTS.RRQ_MISS', 0, 1],
    ['UNC_CHA_REQUESTS.READS_REMOTE', 0, 1],
    ['UNC_CHA_REQUESTS.READS_LOCAL', 0, 0],
    ['UNC_CHA_IMC_READS_COUNT.NORMAL', 0, 1],
    ['UNC_M2M_IMC_READS.ALL', 0, 1],
    ['UNC_M2M_DIRECTORY_UPDATE.I2A', 0, 1],
    ['UNC_M_CAS_COUNT.RD', 0, 1],
    ['UNC_M3UPI_RxC_INSERTS_VN0.BL_RSP', 0, 1],
    ['UNC_UPI_TxL_FLITS.ALL_DATA', 0, 9],
    ['UNC_UPI_RxL_FLITS.ALL_DATA', 9, 0],
    ['UNC_M3UPI_TxC_BL_FLQ_INSERTS.VN0_RSP', 1, 0],
  ])('%s gains %d in the asking socket and %d in the other', (event, asking, home) => {
    expect([count(event, 0), count(event, 1)]).toEqual([asking * LINES, home * LINES]);
  });
});

test('on one socket, far traffic is local and only slower', () => {
  const workload = { memory: { read: '64MB/s', latency: '100ns' }, numa: { remote: '50%', latency: '200ns' } };
  const count = run(workload, server({ sockets: 1, cores: 4 }));
  expect(count('uncore_cha/event=0x35,umask=0x21,filter_rem=1/')).toBe(0);
  expect(count('UNC_CHA_REQUESTS.READS_LOCAL')).toBe(LINES);
  expect(count('UNC_CHA_TOR_OCCUPANCY.IA_MISS')).toBe(LINES * 150 * 2.4);
});

// The built-in workloads' bandwidths in MB/s: read, write, and the devices' parts of them.
const builtIn = {
  mixed: [9600, 3200, 38.4, 12.8],
  stream: [24_000, 12_000, 0, 0],
  dgemm: [4800, 1600, 0, 0],
  'pointer-chase': [1280, 0, 0, 0],
  branchy: [320, 64, 0, 0],
};

describe.each([
  ['one socket', server({ sockets: 1, cores: 6 })],
  ['the preset', server({ sockets: 2 })],
  ['eight full sockets', server({ sockets: 8, cores: 28 })],
  [
    'missing CHAs, channels and links',
    server({
      sockets: 3,
      cores: 5,
      per_socket: [
        { chas: 2, channels: [1, 5], links: [0, 2] },
        { dimms: [4], trained_links: [1] },
      ],
    }),
  ],
])('%s', (_, settings) => {
  test.each(Object.entries(builtIn))('the boxes agree about %s', (workload, bandwidths) => {
    const count = run(workload, settings);
    const [reads, writes, ioReads, ioWrites] = bandwidths.map((megabytes) => Math.round((megabytes * 1e6) / 64));
    expect([count('UNC_M_CAS_COUNT.RD'), count('UNC_M_CAS_COUNT.WR')]).toEqual([reads, writes]);
    expect(count('UNC_IIO_DATA_REQ_OF_CPU.MEM_READ_ANY')).toBe(16 * ioReads);
    expect(count('UNC_I_TRANSACTIONS.WRITES')).toBe(ioWrites);
    expect(count('UNC_CHA_TOR_INSERTS.IO')).toBe(ioReads + ioWrites);

    const same = [
      ['UNC_M_CAS_COUNT.RD', 'UNC_M_RPQ_INSERTS', 'UNC_M2M_IMC_READS.ALL', 'UNC_CHA_IMC_READS_COUNT:NORMAL:PRIORITY'],
      ['UNC_M_CAS_COUNT.WR', 'UNC_M2M_IMC_WRITES.ALL', 'uncore_cha/event=0x5b,umask=0x3f/', 'UNC_CHA_REQUESTS.WRITES'],
      ['UNC_M2M_DIRECTORY_LOOKUP.ANY', 'UNC_M_CAS_COUNT.RD', 'uncore_cha/event=0x53,umask=3/'],
      ['UNC_CHA_RxC_INSERTS.IRQ', 'UNC_CHA_TOR_INSERTS.IA', 'UNC_CHA_LLC_LOOKUP.LOCAL'],
      ...(settings.sockets > 1 ? [['UNC_CHA_REQUESTS.READS_REMOTE', 'UNC_UPI_RxL_BASIC_HDR_MATCH.REQ']] : []),
    ];
    for (const socket of [0, settings.sockets - 1]) {
      for (const [first, ...others] of same)
        expect(others.map((event) => count(event, socket))).toEqual(others.map(() => count(first, socket)));
    }
    if (settings.sockets === 1) return;
    expect(count('UNC_UPI_TxL_FLITS.ALL_DATA')).toBe(count('UNC_UPI_RxL_FLITS.ALL_DATA'));
    expect(count('UNC_CHA_SNOOPS_SENT.ALL')).toBe(count('UNC_CHA_LLC_LOOKUP.REMOTE_SNOOP'));
  });
});

describe('box by box', () => {
  const count = run('mixed');
  const inBoxes = (event, unit, boxes, socket = 0) =>
    upTo(boxes).map((n) => count(event, `uncore_${unit}_${n}@S${socket}`));

  test.each([
    [MISSES, 'cha', 4],
    ['UNC_M_CAS_COUNT.RD', 'imc', 6],
    ['UNC_M2M_IMC_READS.ALL', 'm2m', 2],
    ['UNC_UPI_TxL_FLITS.ALL_DATA', 'upi', 3],
    ['UNC_M3UPI_RxC_INSERTS_VN0.AD_REQ', 'm3upi', 3],
    ['UNC_IIO_DATA_REQ_OF_CPU.MEM_WRITE.PART1', 'iio', 4],
    ['UNC_I_FAF_INSERTS', 'irp', 4],
  ])('%s is above zero, and differs from box to box and from socket to socket', (event, unit, boxes) => {
    expect(new Set([0, ...inBoxes(event, unit, boxes)]).size).toBe(boxes + 1);
    expect(count(event, 0)).not.toBe(count(event, 1));
  });

  test('a controller has the reads of its three channels', () => {
    const channels = inBoxes('UNC_M_CAS_COUNT.RD', 'imc', 6);
    expect(inBoxes('UNC_M2M_IMC_READS.ALL', 'm2m', 2)).toEqual([total(channels.slice(0, 3)), total(channels.slice(3))]);
    expect(inBoxes('UNC_M2M_TRACKER_INSERTS.CH1', 'm2m', 2)).toEqual([channels[1], channels[4]]);
  });

  test('each link receives what its other end sends', () => {
    expect(inBoxes('UNC_UPI_RxL_FLITS.ALL_DATA', 'upi', 3, 1)).toEqual(
      inBoxes('UNC_UPI_TxL_FLITS.ALL_DATA', 'upi', 3, 0),
    );
  });

  test('the ranks and bank groups add up to the reads', () => {
    const groups = [0, 1].flatMap((rank) => upTo(4).map((group) => count(`UNC_M_RD_CAS_RANK${rank}.BANKG${group}`)));
    expect(total(groups)).toBe(150e6);
  });

  test("the free-running counters have each port's data, in units of four bytes", () => {
    const ports = (name) => upTo(4).map((port) => count(`${name}${port}`, 0));
    expect(ports('UNC_IIO_FREE_RUNNING_BW_IN.PORT')).toEqual(ports('UNC_IIO_DATA_REQ_OF_CPU.MEM_WRITE.PART'));
    expect(total(upTo(4).map((port) => count(`UNC_IIO_FREE_RUNNING_BW_OUT.PORT${port}`)))).toBe(38.4e6 / 4);
  });
});

test('a free-running counter gains no more than 8 in a cycle', () => {
  const count = run({ io: { write: '50TB/s' } });
  expect(count('UNC_IIO_FREE_RUNNING_BW_IN.PORT0', 'uncore_iio_free_running_0@S0')).toBe(8 * 2.4e9);
});

test("a link's slots are data, headers or null, at five flits of three in six cycles", () => {
  const count = run('stream');
  const busy = run({ extends: 'stream', numa: { remote: '30%' } });
  const slots = (of) => total(['ALL_DATA', 'NON_DATA', 'ALL_NULL'].map((mask) => of(`UNC_UPI_TxL_FLITS.${mask}`, 0)));
  expect(slots(count) / (3 * 1.3e9 * 2.5)).toBeCloseTo(1, 7);
  expect(slots(busy) / slots(count)).toBeCloseTo(1, 7);
  expect(busy('UNC_UPI_TxL_FLITS.ALL_DATA')).toBeCloseTo((9 * 0.3 * 36e9) / 64, -2);
});

test.each([
  ['UNC_CHA_CLOCKTICKS', 8, 2.4e9],
  ['UNC_CHA_CMS_CLOCKTICKS', 8, 2.4e9],
  ['UNC_M_CLOCKTICKS', 12, 1.2e9],
  ['UNC_M_CLOCKTICKS_F', 12, 1.2e9],
  ['UNC_M2M_CLOCKTICKS', 4, 2.4e9],
  ['UNC_UPI_CLOCKTICKS', 6, 1.3e9],
  ['UNC_M3UPI_CLOCKTICKS', 6, 2.4e9],
  ['UNC_IIO_CLOCKTICKS', 8, 2.4e9],
  ['UNC_I_CLOCKTICKS', 8, 2.4e9],
  ['UNC_IIO_FREE_RUNNING_IOCLK', 8, 2.4e9],
  ['UNC_P_CLOCKTICKS', 2, 2.4e9],
  ['UNC_U_CLOCKTICKS', 2, 2.4e9],
])('%s ticks in all %d boxes of an idle machine', (event, boxes, hertz) => {
  expect(run({ cpus: 'none' })(event)).toBe(boxes * hertz);
});

test('a core or a socket is in C6 while all its threads are halted', () => {
  // CPUs 0 and 8 share a core.
  const count = run({ cpus: '0,8,9' });
  expect(count('cstate_core/c6-residency/')).toBe(6 * 2.1e9);
  expect([0, 1].map((socket) => count('cstate_pkg/c6-residency/', socket))).toEqual([0, 2.1e9]);
  expect(count('cstate_core/c3-residency/')).toBe(0);
  expect([0, 1].map((socket) => count('UNC_P_POWER_STATE_OCCUPANCY.CORES_C0', socket))).toEqual([2 * 2.4e9, 0]);
  expect(count('UNC_P_POWER_STATE_OCCUPANCY.CORES_C6', 0)).toBe(2 * 2.4e9);
});

test('the flows that are split from others never count backwards', () => {
  const machine = createMachine(small, { workload: { extends: 'mixed', numa: { remote: '37%' } } });
  const events = [
    MISSES,
    'UNC_CHA_TOR_INSERTS.WBQ_MISS',
    'UNC_CHA_DIR_LOOKUP.NO_SNP',
    'UNC_CHA_LLC_VICTIMS.TOTAL_E',
    'UNC_M_PRE_COUNT.PAGE_MISS',
    'UNC_M2M_DIRECT2CORE_TAKEN',
    'UNC_UPI_RxL_FLITS.ALL_NULL',
  ];
  const histories = events.map(() => []);
  for (let step = 0; step < 500; step++) {
    machine.advance('3ns');
    events.forEach((event, index) => histories[index].push(Number(machine.trueCount(event, { cpus: [0] }))));
  }
  for (const history of histories) {
    expect(history).toEqual(history.toSorted((a, b) => a - b));
    expect(history.at(-1)).toBeGreaterThan(0);
  }
});

import fc from 'fast-check';
import { watch } from '../../../../testbed/check/watch';
import { upTo } from '../../../support/numbers';
import { branches, cycles, errorOf, GROUP, host, ID, instructions, IOC, LOST, raw, taskClock } from './host';

// The layouts are those of perf_event_open(2). On `skylake`, a microsecond has 4,000 cycles and 2,000 branches.
const TYPES =
  'ip tid time addr read callchain id cpu period stream_id raw branch_stack regs_user stack_user weight data_src ' +
  'identifier transaction regs_intr phys_addr aux cgroup data_page_size code_page_size';
const fields = (...names) => names.reduce((bits, name) => bits + 2 ** TYPES.split(' ').indexOf(name), 0);
const RECORD = { mmap: 1, lost: 2, comm: 3, exit: 4, throttle: 5, unthrottle: 6, fork: 7, read: 8, sample: 9 };
const pair = (low, high) => low + high * 2 ** 32;

/** Maps an event. `take` consumes the records, as `[type, ...words]`, and `newest` reads a backward buffer. */
function ringOf(event, { pages = 16, writable = true } = {}) {
  const page = event.map({ bytes: (1 + pages) * 4096, writable });
  const word = (at) => page.readBigInt64LE(4096 + Number(BigInt.asUintN(Math.log2(pages) + 12, at)));
  const between = (from, to) => {
    const records = [];
    for (let at = from, size; at < to && at + (size = word(at) >> 48n) <= to; at += size)
      records.push([word(at) & 0xffffn, ...upTo(Number(size) / 8 - 1).map((n) => word(at + BigInt(8 + 8 * n)))]);
    return records.map((record) => record.map(Number));
  };
  const head = () => page.readBigInt64LE(1024);
  return {
    page,
    newest: () => between(head(), head() + BigInt(Math.min(pages * 4096, -Number(head())))),
    take() {
      const records = between(page.readBigInt64LE(1032), head());
      page.writeBigInt64LE(head(), 1032);
      return records;
    },
  };
}

/** An event that takes a sample every 100 µs, which holds its time. */
const timed = { ...cycles, period: 400_000, sample: fields('time') };
const timesUs = (records) => records.map(([, ns]) => ns / 1000);

test('a sample comes from a counter that overflows, and the checker knows that the counter is taken', () => {
  const perf = host();
  const [checker, traffic] = [watch(perf.machine, {}), []];
  perf.machine.traffic.subscribe((each) => traffic.push(each));
  const event = perf.open({ ...branches, period: 200_000, sample: fields('ip', 'period') });
  const ring = ringOf(event);
  expect([0x186, 0xc1].map((address) => perf.machine.registers.readMsr(0, address))).toEqual([
    0x53_00c4n,
    2n ** 48n - 200_000n,
  ]);
  traffic.length = 0;
  perf.sleep('150us');
  const writes = traffic.filter(({ kind }) => kind !== 'read').map(({ kind, address }) => address ?? kind);
  // Pause, clear the status, reload, unmask the APIC's entry, resume.
  expect(writes).toEqual(['pmi', 0x38f, 0x390, 0x4c1, 0x834, 0x38f]);
  expect([ring.take(), event.count()]).toEqual([[[RECORD.sample, 0x40_1000 + perf.main.tid, 200_000]], 300_000]);
  perf.machine.bus.writeMsr(0, 0x186, 0x43_00c0n);
  expect(checker.end().map(({ rule }) => rule)).toContain('overwrote-foreign-counter');
});

test('the samples are the count divided by the period, whatever else shares the counters', () => {
  const kinds = [
    ['skylake', branches, []],
    ['skylake', instructions, ['nmi-watchdog=300us', 'foreign-nmi', 'stray-status']],
    ['nehalem', branches, []],
    ['zen5', raw(0xf03), []],
  ];
  const period = fc.integer({ min: 1_500_000, max: 9_000_000 });
  fc.assert(
    fc.property(fc.constantFrom(...kinds), period, fc.nat(7), fc.array(fc.nat(3000), { maxLength: 5 }), (...drawn) => {
      const [[machine, attr, faults], period, rivals, sleeps] = drawn;
      const perf = host(machine, { faults, workload: 'dgemm' });
      const event = perf.open({ ...attr, period });
      const ring = ringOf(event);
      upTo(rivals).forEach(() => perf.open(attr));
      for (const us of sleeps) {
        perf.sleep({ ns: us * 1000 });
        perf.main.moveTo(us % 3);
      }
      const count = event.count();
      expect(ring.take().length).toBe(Math.floor(count / period));
    }),
    { numRuns: 40 },
  );
});

test('a late PMI delays each sample but not the next, and under a freeze the counter waits for it', () => {
  const timesWith = (debugControl) => {
    const perf = host('skylake', { faults: ['late-pmi=7us'] });
    perf.machine.bus.writeMsr(0, 0x1d9, debugControl);
    const ring = ringOf(perf.open(timed));
    perf.sleep('350us');
    return timesUs(ring.take());
  };
  expect([timesWith(0n), timesWith(1n << 12n)]).toEqual([
    [107, 207, 307],
    [107, 214, 321],
  ]);
});

test('a period too long for the counter takes several overflows, and gives one sample', () => {
  const perf = host({ extends: 'nehalem', clocks: { core: '2GHz' } });
  const ring = ringOf(perf.open({ ...branches, period: 5e9, sample: fields('time') }));
  perf.sleep('11s');
  expect(timesUs(ring.take())).toEqual([5e6, 10e6]);
});

test('every field of a sample', () => {
  const perf = host();
  perf.open(cycles, { cpu: 7 });
  const sample = fields(...TYPES.split(' ').filter((name) => !['branch_stack', 'cgroup', 'regs_intr'].includes(name)));
  const leader = perf.open({ ...timed, sample, format: GROUP | ID, regs: (1 << 7) | (1 << 16), stack: 32 });
  perf.open(branches, { group: leader });
  const ring = ringOf(leader);
  perf.main.moveTo(2);
  // Two frames, of which the second points outside the memory, and a stack of which 16 bytes are left.
  perf.main.stoppedAt = { rip: 0x1234n, rbp: 32n, rsp: 240n, r8: 88n };
  perf.main.memory.fill(0);
  for (const [at, value] of [
    [32, 64],
    [40, 0xaaa],
    [64, 0x9000],
    [72, 0xbbb],
    [240, 5],
    [248, 6],
  ])
    perf.main.memory.writeUInt32LE(value, at);
  perf.sleep('100us');
  expect(ring.take()).toEqual([
    [
      ...[RECORD.sample, 2, 0x1234, pair(100, 100), 100_000, 0, 2, 2, 2, 400_000],
      ...[2, 400_000, 2, 200_000, 3],
      ...[4, -512, 0x1234, 0xaaa, 0xbbb],
      ...[4, 2, 240, 88],
      ...[32, 5, 6, 0, 0, 16],
      ...[0, 0x1e_0508_0021, 0, 0, 0, 4096, 0],
    ],
  ]);
});

test('in frequency mode the samples come at that frequency in each phase, and their periods add up to the count', () => {
  const phases = [0.5, 0.01].map((share) => ({ duration: '100ms', ipc: 2, branches: { share } }));
  const perf = host('skylake', { workload: { phases } });
  const event = perf.open({ ...branches, freq: 1, period: 4000, sample: fields('period') });
  const ring = ringOf(event);
  for (const perSecond of [4e9, 8e7]) {
    perf.sleep('50ms');
    ring.take();
    perf.sleep('50ms');
    const periods = ring.take().map(([, period]) => period);
    expect(Math.abs(periods.length - 200)).toBeLessThanOrEqual(2);
    expect(periods.reduce((sum, each) => sum + each) / (perSecond * 0.05)).toBeCloseTo(1, 1);
  }
});

test('the clocks sample by a timer, which keeps its remainder, and whole CPUs name the task that is there', () => {
  const perf = host();
  const clock = perf.open({ ...taskClock, freq: 1, period: 10_000, sample: fields('time') });
  const rings = [clock, ...[0, 1].map((cpu) => perf.open({ ...timed, sample: fields('tid', 'cpu') }, { cpu }))].map(
    (each) => ringOf(each),
  );
  for (const request of [IOC.disable, IOC.enable]) {
    perf.sleep('130us');
    clock.ioctl(request);
  }
  perf.sleep('130us');
  expect(timesUs(rings[0].take())).toEqual([100, 330]);
  expect(rings.slice(1).map((ring) => ring.take()[0])).toEqual([
    [RECORD.sample, pair(100, 100), 0],
    [RECORD.sample, 0, 1],
  ]);
});

test('an event that interrupts more often than perf_event_max_sample_rate is throttled until the next tick', () => {
  const perf = host();
  perf.files.get('/proc/sys/kernel/perf_event_max_sample_rate').write('3000');
  const event = perf.open(timed);
  const ring = ringOf(event);
  perf.sleep('1150us');
  expect(ring.take().map(([type, ns]) => [type, ns / 1000])).toEqual([
    [9, 100],
    [9, 200],
    [RECORD.throttle, 300],
    [9, 300],
    [RECORD.unthrottle, 1000],
    [9, 1100],
  ]);
  expect(event.count()).toBe(4000 * 450);
});

describe('the ring buffer', () => {
  test('drops what does not fit, says how much, and wraps in the middle of a record', () => {
    const perf = host();
    const event = perf.open({ ...timed, sample: fields('time', 'id'), format: LOST });
    const ring = ringOf(event, { pages: 1 });
    perf.sleep('20ms');
    // 170 records of 24 bytes fit in 4,096.
    expect([ring.take().length, event.read()[1]]).toEqual([170, 30]);
    perf.sleep('100us');
    expect(ring.take()).toEqual([
      [RECORD.lost, 1, 30],
      [RECORD.sample, 20_100_000, 1],
    ]);
  });

  test('is overwritten if it is read-only, and backwards has the newest record first', () => {
    const perf = host();
    const events = [0, 1].map((write_backward) => perf.open({ ...timed, write_backward }));
    const [forward, backward] = events.map((event) => ringOf(event, { pages: 1, writable: false }));
    perf.sleep('30ms');
    events[1].ioctl(IOC.pauseOutput, 1);
    perf.sleep('1ms');
    expect(forward.page.readBigInt64LE(1024)).toBe(310n * 16n);
    expect(timesUs(backward.newest())).toEqual(upTo(256).map((age) => 30_000 - 100 * age));
  });

  test.each([
    ['half of the buffer', {}, 129],
    ['wakeup_watermark', { watermark: 1, wakeup: 100 }, 7],
    ['wakeup_events', { wakeup: 5 }, 5],
  ])('wakes its reader once, at %s', (_, attr, samples) => {
    const perf = host();
    const event = perf.open({ ...timed, ...attr });
    const states = [event.file.poll()];
    ringOf(event, { pages: 1 });
    for (const step of [
      () => perf.sleep(`${100 * samples - 1}us`),
      () => perf.sleep('1us'),
      () => event.file.polled(),
      () => perf.end(perf.main),
    ]) {
      step();
      states.push(event.file.poll());
    }
    expect(states).toEqual(['hungUp', 'waiting', 'readable', 'waiting', 'hungUp']);
  });

  test('takes the records of other events of its CPU, until it is unmapped', () => {
    const perf = host();
    const open = (more, where) => perf.open({ ...timed, sample: fields('id'), ...more }, { cpu: 0, ...where });
    const [first, second] = [open(), open()];
    const redirect = (event, to) => errorOf(() => event.ioctl(IOC.setOutput, to.descriptor));
    expect(redirect(second, first)).toBe('EINVAL');
    const ring = ringOf(first);
    // The flags are PERF_FLAG_FD_NO_GROUP and PERF_FLAG_FD_OUTPUT.
    open({}, { group: first, flags: 3 });
    const others = [
      second,
      first,
      open({}, { cpu: 1 }),
      open({ write_backward: 1 }),
      open({ use_clockid: 1, clock: 1 }),
    ];
    expect(others.map((event) => redirect(event, first))).toEqual(['none', 'EINVAL', 'EINVAL', 'EINVAL', 'EINVAL']);
    perf.sleep('100us');
    expect(
      ring
        .take()
        .map(([, id]) => id)
        .sort(),
    ).toEqual([1, 2, 3]);
    first.file.unmapped();
    expect(second.file.poll()).toBe('hungUp');
  });

  test('is limited for an ordinary user', () => {
    const perf = host('skylake', { paranoid: 2 });
    const attempt = () => errorOf(() => ringOf(perf.open({ ...timed, exclude_kernel: 1 }), { pages: 2048 }));
    expect([attempt(), attempt()]).toEqual(['none', 'EPERM']);
  });
});

test('REFRESH disables the event after so many overflows, and PERIOD begins a new period', () => {
  const perf = host();
  const event = perf.open({ ...timed, disabled: 1 });
  const ring = ringOf(event);
  event.ioctl(IOC.refresh, 3);
  perf.sleep('130us');
  perf.main.memory.writeBigUInt64LE(80_000n);
  event.ioctl(IOC.period, 0);
  perf.sleep('1ms');
  expect([timesUs(ring.take()), event.count()]).toEqual([[100, 150, 170], 170 * 4000]);
  expect(perf.signals.map(([, reason]) => reason)).toEqual(['readable', 'readable', 'hangUp']);
  perf.main.memory.writeBigUInt64LE(0n);
  expect(errorOf(() => event.ioctl(IOC.period, 0))).toBe('EINVAL');
});

test("a child's fork, name, mappings, exit and count are recorded, each with its sample_id", () => {
  const perf = host();
  const attr = { ...branches, inherit: 1, inherit_stat: 1, comm: 1, mmap: 1, sample_id_all: 1, format: 0 };
  const ring = ringOf(perf.open({ ...attr, sample: fields('tid', 'id', 'stream_id') }, { pid: 0, cpu: 0 }));
  const child = perf.start(perf.main);
  perf.sleep('1us');
  perf.subsystem.executed(child);
  const area = { start: 0x1000n, end: 0x3000n, offset: 0x5000n, path: '/a' };
  perf.subsystem.mapped(child, [
    { ...area, protection: 5 },
    { ...area, protection: 3 },
  ]);
  perf.end(child);
  const [ids, ofChild] = [pair(101, 101), [pair(101, 101), 1, 2]];
  expect(ring.take()).toEqual([
    [RECORD.fork, pair(101, 100), pair(101, 100), 0, pair(100, 100), 1, 1],
    [RECORD.comm, ids, Number(Buffer.from('task 101').readBigInt64LE()), 0, ...ofChild],
    [RECORD.mmap, ids, 0x1000, 0x2000, 0x5000, 0x612f, ...ofChild],
    [RECORD.exit, pair(101, 100), pair(101, 100), 1000, ...ofChild],
    [RECORD.read, ids, 2000, ...ofChild],
  ]);
});

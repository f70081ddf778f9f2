import { createMachine, encodeEvent, InputError, openDriver } from '../../index';
import { boxOf, byRank, EN, everywhere, FREEZE_ALL, OV_EN, rig } from '../conformance/skylake-sp/rig';
import { upTo } from '../support/numbers';
import { measure, valuesOf, watch } from './rig';
import { boxesIn, dump, fullSockets, isRunning, plainEvents } from './server-scenarios';

const READS = 'UNC_M_RPQ_INSERTS';
const [DRD, RFO] = ['UNC_CHA_TOR_INSERTS.IA_MISS_DRD', 'UNC_CHA_TOR_INSERTS.IA_MISS_RFO'];
const oneCha = { sockets: 1, chas: 1, per_socket: [] };
const misses = { events: { [DRD]: 3, [RFO]: 1 } };

describe('discovery', () => {
  test.each([
    ['another device', 0x2043_8086n],
    ["a sibling's ID", 0x2046_8086n],
    ['another vendor', 0x2042_1022n],
    ['nothing', 0xffff_ffffn],
  ])("leaves alone %s in a channel's place", (_, identity) => {
    const { machine } = rig(byRank);
    const { bus, writes } = watch(machine.bus, { shown: { '0000:3a:0a.2/0': identity } });
    // The channel has memory, so a sum without it would be wrong.
    const [line] = measure(machine, { events: READS, cpus: [0] }, '1us', bus).counts;
    expect(line).toMatchObject({ status: 'not supported', reason: expect.stringContaining('uncore_imc_0@S0') });
    const apart = measure(machine, { events: READS, cpus: [0], per: 'box' }, '1us', bus);
    expect(valuesOf(apart)).toEqual([undefined, 2000n, 3000n, 4000n, 5000n, 6000n]);
    expect(writes().filter(({ name }) => name === '0000:3a:0a.2')).toEqual([]);
  });

  test('leaves alone every kind of PCI box whose ID is wrong', () => {
    const { machine } = rig();
    const functions = fullSockets.flatMap(boxesIn).filter(({ pci }) => pci);
    const shown = Object.fromEntries(functions.map(({ owner }) => [`${owner}/0`, 0x204c_8086n]));
    const { bus, writes } = watch(machine.bus, { shown });
    const { counts } = measure(machine, { events: plainEvents.slice(5) }, '1us', bus);
    expect([counts.map(({ status }) => status), writes()]).toEqual([Array(4).fill('not supported'), []]);
  });

  test("leaves alone a decoy that shows an M3UPI's ID", () => {
    const { machine } = rig();
    const { bus, writes } = watch(machine.bus, { shown: { '0000:5d:12.0/0': 0x204d_8086n } });
    measure(machine, { events: 'UNC_M3UPI_D2C_SENT', cpus: [0] }, '1us', bus);
    const functions = new Set(writes().flatMap(({ name }) => name ?? []));
    expect([...functions]).toEqual(['0000:5d:12.1', '0000:5d:12.2', '0000:5d:12.5']);
  });

  test('falls back on the MSRs where firmware hides the bus map and CAPID6', () => {
    const { machine } = rig(everywhere(1), { chas: 5 });
    const hidden = ['0000:80:08.2', '0000:85:1e.3'].flatMap((name) => [0, 0x9c, 0xcc].map((at) => `${name}/${at}`));
    const { bus } = watch(machine.bus, { shown: Object.fromEntries(hidden.map((place) => [place, 0xffff_ffffn])) });
    const reading = measure(machine, { events: plainEvents, cpus: [4] }, '1ns', bus);
    expect(valuesOf(reading)).toEqual([1n, 1n, 5n, 6n, 6n, 6n, 2n, 3n, 3n]);
  });

  test('refuses a sum that would leave out a socket whose UBox is hidden', () => {
    const { machine } = rig(everywhere(1), { chas: 5 });
    const { bus, writes } = watch(machine.bus, { shown: { '0000:80:08.0/0': 0xffff_ffffn } });
    for (const line of measure(machine, { events: plainEvents.slice(5) }, '1ns', bus).counts)
      expect(line).toMatchObject({
        value: undefined,
        reason: expect.stringContaining('root buses of socket 1 cannot'),
      });
    expect(writes()).toEqual([]);
    const inMsrs = measure(machine, { events: plainEvents.slice(0, 5) }, '1ns', bus);
    expect(valuesOf(inMsrs)).toEqual([2n, 2n, 10n, 12n, 12n]);
  });
});

describe('programming', () => {
  test.each([0x88, 0x95, 0xc5, 0xd4])('keeps IIO event %d, which only Linux lists, to counters 2 and 3', (code) => {
    expect(encodeEvent('skylake-sp', `uncore_iio/event=${code}/`).counters).toEqual([2, 3]);
  });

  test('unfreezes a socket that was left frozen, and leaves it running', () => {
    const { machine, write } = rig();
    for (const cpu of [0, 4]) write(0x700, FREEZE_ALL, cpu);
    expect(valuesOf(measure(machine, { events: READS, cpus: [5] }, '1us'))).toEqual([6000n]);
    expect([0, 4].map((cpu) => isRunning(machine, cpu))).toEqual([false, true]);
  });

  test('writes both filters, even for an event that needs neither', () => {
    const { bus, read, write } = rig(misses, oneCha);
    write(0xe05, 0x28n);
    write(0xe06, 0x40033n);
    const measurement = openDriver(bus).start({ events: 'UNC_CHA_CLOCKTICKS' });
    expect([read(0xe05), read(0xe06)]).toEqual([0n, 0x3bn]);
    measurement.stop();
    expect([read(0xe05), read(0xe06)]).toEqual([0x28n, 0x40033n]);
  });

  test.each([0n, 0x100n])('writes thread ID %d over a stale one', (tid) => {
    const { bus, read, write } = rig(misses, oneCha);
    write(0xe05, 0x28n);
    openDriver(bus).start({ events: `uncore_cha/event=0x35,umask=0x21,tid_en=1,filter_tid=${tid}/` });
    expect([read(0xe05), read(0xe01)]).toEqual([tid, 0x482135n]);
  });

  test.each([
    ['uncore_upi_0/event=0x4,umask=0x8/', 0n, 0x400804n],
    ['uncore_upi_0/event=0x4,umask=0x18,opc=1/', 1n, 0x401804n],
  ])('writes both dwords of a UPI control, the high one first: %s', (events, high, low) => {
    const { bus, writes } = watch(rig().bus);
    openDriver(bus)
      .start({ events, cpus: [0] })
      .stop();
    const control = writes().filter(({ offset }) => offset === 0x350 || offset === 0x354);
    expect(control.map(({ offset }) => offset)).toEqual(control.map((_, n) => (n % 2 === 0 ? 0x354 : 0x350)));
    const enabling = control.findIndex(({ value }) => value & EN);
    expect([control[enabling - 1].value, control[enabling].value]).toEqual([high, low]);
  });

  test('sets bits 17:16 of each unit control, and never ov_en', () => {
    const { bus, open, read } = rig();
    openDriver(bus).start({ events: [...plainEvents, 'uncore_imc/event=0xff/', 'uncore_ubox/event=0xff/'] });
    const all = boxesIn(fullSockets[0]);
    expect(all.map((box) => open(box).get(box.controls[0]))).toEqual(all.map(({ config }) => config | EN));
    expect([read(0x703), open(boxOf('imc')).get(0xf0)]).toEqual([EN, EN]);
    const units = all.filter(({ unitControl }) => unitControl);
    expect(units.map((box) => open(box).get(box.unitControl))).toEqual(
      units.map(({ unit }) => (['cha', 'pcu'].includes(unit) ? 0x10000n : 0x30000n)),
    );
  });

  test.each(['uncore_ubox/event=0x44,thresh=32/', 'uncore_pcu/event=0x60,thresh=32/'])('refuses %s', (events) => {
    expect(() => openDriver(rig().bus).start({ events })).toThrow(InputError);
  });

  test.each(['edge=1', 'inv=1'])('does not count %s without a threshold', (term) => {
    const [line] = measure(rig().machine, { events: `uncore_imc/event=0x10,${term}/` }, '1us').counts;
    expect(line).toMatchObject({ status: 'not supported', reason: expect.stringContaining('threshold') });
  });

  test('places constrained events where they count, whatever their order', () => {
    const events = [
      'UNC_IIO_LINK_NUM_CORR_ERR',
      'UNC_IIO_DATA_REQ_BY_CPU.MEM_READ.PART0',
      'UNC_IIO_DATA_REQ_OF_CPU.MEM_READ.PART0',
      'UNC_IIO_DATA_REQ_OF_CPU.MEM_READ.PART1',
    ];
    const { machine } = rig({ events: Object.fromEntries(events.map((event, n) => [event, n + 1])) });
    const { counts } = measure(machine, { events, cpus: [0] }, '10ms');
    expect(counts.map(({ rawValue }) => rawValue)).toEqual([1n, 2n, 3n, 4n].map((rate) => rate * 60_000_000n));
  });
});

describe('reading', () => {
  test.each(upTo(12))('is never torn when the carry comes %d accesses into it', (early) => {
    const { machine, run, open } = rig();
    let isSlow = false;
    const { bus } = watch(machine.bus, { after: () => isSlow && run(1) });
    const measurement = openDriver(bus).start({ events: 'uncore_imc_0/event=0x10/', cpus: [0] });
    run(2 ** 32 - early);
    isSlow = true;
    const [value] = valuesOf(measurement.read());
    isSlow = false;
    expect(value).toBeGreaterThanOrEqual(2n ** 32n - BigInt(early));
    expect(value).toBeLessThanOrEqual(open(boxOf('imc')).value());
    expect(valuesOf(measurement.stop())).toEqual([machine.bus.clock.nowNs()]);
  });

  test('follows the 36-bit counters of a stack through many wraps, and writes nothing', () => {
    const events = ['UNC_IIO_FREE_RUNNING_BW_IN.PORT2', 'UNC_IIO_FREE_RUNNING_IOCLK'];
    const { machine } = rig({ events: { [events[0]]: 4 } }, oneCha);
    machine.advance({ ns: 2n ** 34n - 5n });
    const { bus, writes } = watch(machine.bus);
    const reading = measure(machine, { events }, '300s', bus);
    expect([valuesOf(reading), writes()]).toEqual([[4n * 4n * 300n * 10n ** 9n, 4n * 300n * 10n ** 9n], []]);
  });

  test('is exact after 48 hours at the highest rate, in which nothing freezes or interrupts', () => {
    const { machine, pmis } = rig(everywhere(255), { chas: 2, dimms: 1, links: 1 });
    const reading = measure(
      machine,
      { events: plainEvents.filter((event) => !/iio|irp/.test(event)), cpus: [0] },
      '48h',
    );
    const inOneBox = 255n * 48n * 3600n * 10n ** 9n;
    expect([valuesOf(reading), pmis]).toEqual([[1n, 1n, 2n, 1n, 2n, 1n, 1n].map((boxes) => boxes * inOneBox), []]);
  });

  test.each([
    ['cpu', ['CPU0', 'CPU24']],
    ['core', ['S0-D0-C0', 'S1-D0-C0']],
    ['socket', ['S0', 'S1']],
    ['box', ['uncore_pcu_0@S0', 'uncore_pcu_0@S1']],
  ])("per %s, shows a socket's count once, with its scope", (per, labels) => {
    const machine = createMachine('skylake-sp', { workload: everywhere(1) });
    const { counts } = measure(machine, { events: 'UNC_P_CORE_TRANSITION_CYCLES', per }, '1us');
    expect(counts.map(({ location, value }) => [location.label, location.scope, location.cpus.length, value])).toEqual(
      labels.map((label) => [label, 'socket', 48, 2400n]),
    );
  });
});

describe('shared filters and counter 0', () => {
  const shares = ({ counts }) =>
    counts.map(({ value, runningNs, enabledNs }) => [value, (100n * runningNs) / enabledNs]);

  test('events that need different filters take turns, and the others count throughout', () => {
    const events = [DRD, RFO, 'UNC_CHA_CLOCKTICKS'];
    expect(shares(measure(rig(misses, oneCha).machine, { events, turn: '1us' }, '10us'))).toEqual([
      [30_000n, 50n],
      [10_000n, 50n],
      [10_000n, 100n],
    ]);
  });

  test('events that agree on the filter count together', () => {
    const events = [DRD, 'UNC_CHA_TOR_OCCUPANCY.IA_MISS_DRD'];
    const { machine } = rig({ events: { [DRD]: 3, [events[1]]: 17 } }, oneCha);
    expect(shares(measure(machine, { events, turn: '1us' }, '10us'))).toEqual([
      [30_000n, 100n],
      [170_000n, 100n],
    ]);
  });

  test('two occupancies take turns on counter 0', () => {
    const rates = { 'UNC_CHA_TOR_OCCUPANCY.IA_MISS': 9, 'UNC_CHA_RxC_OCCUPANCY.IRQ': 2 };
    const { machine } = rig({ events: rates }, oneCha);
    expect(shares(measure(machine, { events: Object.keys(rates), turn: '1us' }, '10us'))).toEqual([
      [90_000n, 50n],
      [20_000n, 50n],
    ]);
  });

  describe('COUNTER0_OCCUPANCY', () => {
    const [TOR, INGRESS] = ['UNC_CHA_TOR_OCCUPANCY.IA_MISS_DRD', 'UNC_CHA_RxC_OCCUPANCY.IRQ'];
    const BUSY = 'uncore_cha/event=0x1f,thresh=1/';
    const queues = () => rig({ events: { [TOR]: [0, 5, 2, 0, 0], [INGRESS]: [1, 1, 1, 1, 0] } }, oneCha).machine;

    test('counts the busy cycles of the event before it', () => {
      expect(valuesOf(measure(queues(), { events: [TOR, BUSY] }, '1us'))).toEqual([1400n, 400n]);
    });

    test('keeps to its own event when occupancies take turns', () => {
      const reading = measure(queues(), { events: [TOR, BUSY, INGRESS, BUSY], turn: '1us' }, '10us');
      expect(valuesOf(reading)).toEqual([14_000n, 4000n, 8000n, 8000n]);
    });

    test('is not counted with nothing to watch', () => {
      const [line] = measure(queues(), { events: BUSY }, '1us').counts;
      expect(line).toMatchObject({ value: undefined, reason: expect.stringContaining('counter 0') });
    });

    test("is not counted while counter 0 is another owner's", () => {
      const machine = queues();
      machine.bus.writeMsr(0, 0xe01, 0x400111n);
      expect(valuesOf(measure(machine, { events: [TOR, BUSY] }, '1us'))).toEqual([undefined, undefined]);
      expect(machine.bus.readMsr(0, 0xe08)).toBe(800n);
    });
  });

  describe("another owner's filtered counter", () => {
    /** It counts read-for-ownership misses on counter 3, one in each nanosecond. */
    const startOther = ({ write }) => {
      write(0xe06, 0x40033n);
      write(0xe04, 0x402135n);
    };

    test('keeps its filter, and only an event that agrees with it is counted', () => {
      const bench = rig(misses, oneCha);
      startOther(bench);
      const { counts } = measure(bench.machine, { events: [DRD, RFO], turn: '1us' }, '10us');
      expect(counts).toMatchObject([
        { value: undefined, reason: expect.stringContaining('filter') },
        { value: 10_000n },
      ]);
      expect([0xe06, 0xe0b].map((at) => bench.read(at))).toEqual([0x40033n, 10_000n]);
    });

    test('still shares its filter after the measurement gains an event', () => {
      const bench = rig(misses, oneCha);
      startOther(bench);
      const measurement = openDriver(bench.bus).start({ events: RFO });
      bench.run(1000);
      measurement.add({ events: 'UNC_CHA_CLOCKTICKS' });
      bench.run(1000);
      expect(valuesOf(measurement.stop())).toEqual([2000n, 1000n]);
    });

    test('that starts during a measurement keeps its filter when that ends', () => {
      const bench = rig(misses, oneCha);
      const measurement = openDriver(bench.bus).start({ events: 'UNC_CHA_CLOCKTICKS' });
      startOther(bench);
      measurement.stop();
      bench.run(1000);
      expect([0xe06, 0xe0b].map((at) => bench.read(at))).toEqual([0x40033n, 1000n]);
    });

    test('that starts during a measurement is not overwritten by the next turn', () => {
      const bench = rig(misses, oneCha);
      const measurement = openDriver(bench.bus).start({ events: [RFO, DRD], turn: '1us' });
      startOther(bench);
      bench.run(10_000);
      expect(valuesOf(measurement.stop())).toEqual([10_000n, undefined]);
      expect([0xe06, 0xe0b].map((at) => bench.read(at))).toEqual([0x40033n, 10_000n]);
    });
  });

  test('two measurements that share a filter leave it as it was, though the first ends first', () => {
    const { bus, read, write, run } = rig(misses, oneCha);
    write(0xe06, 0x40233n);
    const [first, second] = [0, 1].map(() => openDriver(bus).start({ events: RFO }));
    run(1000);
    expect(valuesOf(first.stop())).toEqual([1000n]);
    run(1000);
    expect([valuesOf(second.stop()), read(0xe06), read(0xe00)]).toEqual([[2000n], 0x40233n, 0n]);
  });

  test("another owner's wrap with ov_en is left for that owner to handle", () => {
    const { machine, open, read } = rig();
    const other = open(boxOf('imc'));
    other.start(3, OV_EN, 2n ** 48n - 100n);
    measure(machine, { events: READS }, '1us');
    expect([other.status(), read(0x701)]).toEqual([0x10n, 1n << 39n]);
  });

  test('a stale overflow bit of another counter is left alone', () => {
    const { machine, open, run } = rig();
    const box = open(boxOf('upi'));
    box.start(2, 0n, 2n ** 48n - 1n);
    run(5);
    box.set(0x360, 0n);
    const before = dump(machine.bus, fullSockets);
    measure(machine, { events: 'UNC_UPI_TxL_INSERTS' }, '1us');
    expect([box.status(), dump(machine.bus, fullSockets)]).toEqual([4n, before]);
  });
});

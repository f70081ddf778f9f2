import { BusError } from '../../../index';
import { raisesGp } from '../../support/faults';
import { ONES, upTo } from '../../support/numbers';
import { bit, parts, rig } from './rig';

const [CONTROL, STATUS, ENABLE, WAKE, FREEZE] = [0xe01, 0xe02, bit(29), bit(30), bit(31)];
const BRIDGE = '0000:00:00.0';

const cbos = upTo(8).map((n) => 0x700 + 0x10 * (n >> 1) + (n & 1));
/** Each of these counts one event a cycle. */
const counters = [
  ...cbos.map((control) => ({ control, count: control + 6, event: 0x408f34n, width: 44, status: 8n })),
  ...[0, 1].map((n) => ({ control: 0x3b2 + n, count: 0x3b0 + n, event: 0x400181n, width: 44, status: 2n })),
  { control: 0x394, count: 0x395, event: 0x400000n, width: 48, status: 1n },
].map((counter) => ({ ...counter, at: counter.control.toString(16) }));
const events = { 'UNC_CBO_CACHE_LOOKUP.ANY_MESI': 1, 'UNC_ARB_TRK_REQUESTS.ALL': 1 };

describe.each([
  ['skylake', 0x191f8086, 3_200_000n],
  ['kabylake', 0x591f8086, 3_600_000n],
])('%s', (name, bridgeId, clocksInOneMs) => {
  const part = { name, smt: true };
  const clocks = { core: '1GHz', uncore: '1GHz', memory: '1GHz' };
  const start = (workload = { events }, settings = {}) => rig(part, workload, { cores: 4, clocks, ...settings });
  /** The fixed counter overflows after ten cycles, and an ARB counter runs beside it. */
  const armed = (control, workload, settings) => {
    const machine = start(workload, settings);
    const cpu = machine.machine.bus.onlineCpus()[0];
    machine.write(0x395, bit(48) - 10n, cpu);
    machine.write(0x394, 0x500000n, cpu);
    machine.write(0x3b2, 0x400181n, cpu);
    machine.write(CONTROL, control, cpu);
    return machine;
  };

  test('every register starts at 0, keeps only its own bits, and is one for the whole package', () => {
    const { accepted, read, write } = start();
    for (const [address, mask] of [
      ...counters.map(({ count, width }) => [count, bit(width) - 1n]),
      ...counters.map(({ control }) => [control, control === 0x394 ? 0x500000n : 0x1fd4ffffn]),
      [CONTROL, 0xe000001fn],
    ]) {
      // Modelling choice: a control faults on a reserved bit, and a count drops it.
      const writable = counters.some(({ count }) => count === address) ? ONES : mask;
      expect([address, read(address), accepted(address)]).toEqual([address, 0n, writable]);
      write(address, writable, 1);
      expect(read(address, 6)).toBe(mask);
    }
    write(STATUS, ONES);
    expect(read(STATUS)).toBe(0n);
  });

  test("a CBo's third counter and the server's registers are absent", () => {
    expect([0x702, 0x703, 0x705, 0x708, 0x709, 0x740, 0xe00, 0xe08, 0xe11, 0xa40].filter(start().exists)).toEqual([]);
  });

  test.each([1, 2, 4])('with %i CBos, the read-only configuration says one more', (cores) => {
    const { exists, read, write } = start({}, { cores });
    expect([read(0x396), raisesGp(() => write(0x396, read(0x396)))]).toEqual([BigInt(cores + 1), true]);
    expect(upTo(4).filter((n) => exists(0x700 + 0x10 * n))).toEqual(upTo(cores));
  });

  test('the fixed counter counts uncore cycles while every core is halted', () => {
    const { machine, read, write } = rig(part, { cpus: 'none' });
    write(0x394, 0x400000n);
    write(CONTROL, ENABLE);
    machine.advance('1ms');
    expect(read(0x395)).toBe(clocksInOneMs);
  });

  describe.each(counters)('the counter of control 0x$at', ({ control, count, event, width, status }) => {
    test('needs its own enable bit and bit 29 of the global control, and moves no other', () => {
      const { read, run, write } = start();
      for (const [local, global] of [
        [event, 0xfn],
        [event ^ 0x400000n, ENABLE],
        [event, ENABLE],
      ]) {
        write(control, local);
        write(CONTROL, global);
        run(100);
      }
      expect(counters.map((each) => read(each.count))).toEqual(
        counters.map((each) => (each.count === count ? 100n : 0n)),
      );
    });

    test('wraps, and only with OVF_EN sets a status bit (modelling choice) and interrupts', () => {
      const { pmis, read, run, write } = start();
      const overflow = (value) => (write(count, bit(width) - 2n), write(control, value), run(5));
      write(CONTROL, ENABLE | 1n);
      overflow(event);
      expect([read(count), read(STATUS), pmis]).toEqual([3n, 0n, []]);
      overflow(event | 0x100000n);
      write(STATUS, 0xbn ^ status);
      expect([read(count), read(STATUS), pmis]).toEqual([3n, status, [0]]);
      write(STATUS, status);
      expect(read(STATUS)).toBe(0n);
    });
  });

  test('threshold, invert and edge; and occupancy only on counter 0', () => {
    const { read, run, write } = start({ events: { 'UNC_ARB_TRK_OCCUPANCY.ALL': [20, 31, 0, 0, 4, 0] } });
    const count = (control, n = 0) => (write(0x3b0 + n, 0n), write(0x3b2 + n, control), run(600), read(0x3b0 + n));
    write(CONTROL, ENABLE);
    const controls = [0x400180n, 0x01400180n, 0x1f400180n, 0x05c00180n, 0x05440180n, 0x440180n, 0xc00180n];
    expect(controls.map((control) => count(control))).toEqual([5500n, 300n, 100n, 400n, 100n, 200n, 5500n]);
    expect(count(0x400180n, 1)).toBe(0n);
  });

  test.each([
    [0x0n, 'all', []],
    [0x4n, 'all', [2]],
    [0xbn, 'all', [0, 1, 3]],
    [0xfn, '1,6', [1, 2]],
    [0xfn, 'none', []],
    [WAKE | 0x9n, 'none', [0, 3]],
  ])('control bits %s with CPUs %s running interrupt %j (modelling choice: first threads)', (value, cpus, expected) => {
    const { pmis, read, run } = armed(ENABLE | value, { cpus });
    run(20);
    expect(pmis).toEqual(expected);
    expect(upTo(8).filter((cpu) => read(0x38e, cpu) === bit(61))).toEqual(expected);
    expect(upTo(8).filter((cpu) => read(0x834, cpu) & 0x10000n)).toEqual(expected);
  });

  test('the interrupt goes to the sibling of an offline thread (modelling choice)', () => {
    const { pmis, run } = armed(ENABLE | 7n, {}, { offline: [0, 1, 5] });
    run(20);
    expect(pmis.sort()).toEqual([2, 4]);
  });

  test('a freeze clears bit 29 and stops every counter until software sets it again', () => {
    const { read, run, write } = armed(FREEZE | ENABLE | 1n);
    run(25);
    expect([read(CONTROL), read(STATUS), read(0x395), read(0x3b0)]).toEqual([FREEZE | 1n, 1n, 0n, 10n]);
    write(STATUS, 1n);
    run(5);
    write(CONTROL, FREEZE | ENABLE | 1n);
    run(7);
    expect([read(0x395), read(0x3b0)]).toEqual([7n, 17n]);
  });

  test('without bit 31, or without OVF_EN, an overflow stops nothing', () => {
    const [plain, quiet] = [armed(ENABLE | 1n), armed(FREEZE | ENABLE | 1n)];
    quiet.write(0x394, 0x400000n);
    for (const { read, run } of [plain, quiet]) {
      run(25);
      expect([read(0x395), read(0x3b0)]).toEqual([15n, 25n]);
    }
  });

  test.each([0xfed10000n, 0x7f_ffff_8000n])(
    'the IMC counters run free at the BAR, here %s, and wrap at 32 bits',
    (base) => {
      const rates = { DRAM_GT_REQUESTS: 0.125, DRAM_IA_REQUESTS: 0.5, DRAM_IO_REQUESTS: 0.25 };
      const { machine, run } = start(
        { events: { ...rates, DRAM_DATA_READS: 0.75, DRAM_DATA_WRITES: 0.0625 } },
        base === 0xfed10000n ? {} : { imc_base: `0x${base.toString(16)}` },
      );
      const { bus } = machine;
      expect([bus.pciFunctions().includes(BRIDGE), Number(bus.readPci(BRIDGE, 0))]).toEqual([true, bridgeId]);
      expect(((BigInt(bus.readPci(BRIDGE, 0x4c)) << 32n) | BigInt(bus.readPci(BRIDGE, 0x48))) & 0x7f_ffff_8000n).toBe(
        base,
      );
      const read = () =>
        [0x5040n, 0x5044n, 0x5048n, 0x5050n, 0x5054n].map((offset) => BigInt(bus.readMmio(base + offset)));
      run(1600);
      expect(read()).toEqual([200n, 800n, 400n, 1200n, 100n]);
      run(2n ** 33n);
      expect(read()).toEqual([
        0x4000_0000n + 200n,
        800n,
        0x8000_0000n + 400n,
        0x8000_0000n + 1200n,
        0x2000_0000n + 100n,
      ]);
      expect(() => bus.readMmio(base - 0x8000n + 0x5050n)).toThrow(BusError);
    },
  );

  test('a data count is 64 bytes', () => {
    const { machine } = rig(part, { memory: { read: '6.4GB/s', write: '640MB/s' } });
    machine.advance('1s');
    expect([0xfed15050n, 0xfed15054n].map((address) => BigInt(machine.bus.readMmio(address)))).toEqual([
      10n ** 8n,
      10n ** 7n,
    ]);
  });
});

test.each(parts.filter(({ name }) => !name.includes('lake')))('$title has none of this uncore', (part) => {
  const { machine, exists } = rig(part);
  const addresses = [0xe01, 0xe02, 0x394, 0x395, 0x396, 0x3b0, 0x700];
  expect(addresses.filter((address) => machine.spec.map.msr(address))).toEqual([]);
  // The other parts have older uncores at some of these addresses, which the model only stores.
  if (/bonnell|mont|knc/.test(part.name)) expect(addresses.filter(exists)).toEqual([]);
});

// Version 5 of the core PMU. The addresses and bits are restated from Linux's msr-index.h and perf_event.h.
import { createMachine } from '../../../index';

const [SLOTS, METRICS, FIXED_CONTROL, GLOBAL_CONTROL] = [0x30c, 0x329, 0x38d, 0x38f];
const [SLOTS_ON, METRICS_ON] = [1n << 35n, 1n << 48n];
const bytesOf = (value) => [0, 1, 2, 3].map((n) => Number((value >> BigInt(8 * n)) & 0xffn));

describe.each([
  ['icelake-sp', 5],
  ['sapphirerapids', 6],
])('%s', (name, width) => {
  /** The first phase retires a fifth of the slots, and the second three fifths. */
  function start(enables) {
    const phases = [0.2, 0.6].map((share) => ({ duration: '1ms', ipc: share * width }));
    const settings = { extends: name, sockets: 1, cores: 1, smt: false, clocks: { core: '1GHz' } };
    const machine = createMachine(settings, { workload: { loads: '30%', phases } });
    const [read, write] = [(at) => machine.bus.readMsr(0, at), (at, value) => machine.bus.writeMsr(0, at, value)];
    write(GLOBAL_CONTROL, enables);
    write(FIXED_CONTROL, 0x3000n);
    machine.advance('1ms');
    return { machine, read, write };
  }

  test('CPUID gives version 5, 8 and 4 counters of 48 bits, and no AnyThread', () => {
    const { bus } = createMachine(name);
    const { eax, ecx, edx } = bus.cpuid(0, 0xa);
    expect([eax & 0xff_ffff, ecx, edx]).toEqual([0x30_0805, 0xf, 0x8604]);
    expect(bus.readMsr(0, 0x345) & (1n << 15n)).not.toBe(0n);
    expect(() => bus.writeMsr(0, 0x186, 0x63_003cn)).toThrow(/#GP/);
  });

  test('PERF_METRICS divides all the slots since its reset into 255ths', () => {
    const { machine, read, write } = start(SLOTS_ON | METRICS_ON);
    expect(read(SLOTS)).toBe(BigInt(width * 1e6));
    expect(bytesOf(read(METRICS))[0]).toBe(51);
    machine.advance('1ms');
    expect(bytesOf(read(METRICS))[0]).toBe(102);
    expect(bytesOf(read(METRICS)).reduce((sum, each) => sum + each)).toBe(255);
    write(SLOTS, 0n);
    write(METRICS, 0n);
    machine.advance('1ms');
    expect(bytesOf(read(METRICS))[0]).toBe(51);
  });

  test('PERF_METRICS stays 0 without its own enable', () => {
    const { read } = start(SLOTS_ON);
    expect([read(SLOTS), read(METRICS)]).toEqual([BigInt(width * 1e6), 0n]);
  });

  test('the events of the load unit count only on the first four counters', () => {
    const { machine, read, write } = start(0xffn);
    const allLoads = 0x43_81d0n;
    for (const counter of [3, 4]) write(0x186 + counter, allLoads);
    machine.advance('1ms');
    expect([read(0xc1 + 3) > 0n, read(0xc1 + 4)]).toEqual([true, 0n]);
  });
});

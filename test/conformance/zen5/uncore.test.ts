import { sum, upTo } from '../../support/numbers';
import { rig, WRAP } from './rig';

describe('L3', () => {
  const L3 = 0xc0010230;
  const lookups = { events: { 'l3_lookup_state.l3_miss': 1, 'l3_lookup_state.l3_hit': 2 } };
  /** Memory traffic from one CPU: 3 million lines in the millisecond that `misses` runs. */
  const from = (cpu, settings = {}) => {
    const { count } = rig({ cpus: [cpu], ipc: 1, memory: { read: '192GB/s' } }, settings);
    return (filter, reader = 0) => count(L3, filter | 0x400104n, 3_000_000, reader);
  };

  test.each(upTo(6))('counter %d takes an event, a mask and an enable bit', (n) => {
    const { count } = rig(lookups);
    const controls = [0x0300c0000040ff04n, 0x0300c00000400104n, 0x0300c0000040fe04n, 0x0300c0000000ff04n];
    expect(controls.map((control) => count(L3 + 2 * n, control))).toEqual([3000n, 1000n, 2000n, 0n]);
  });

  test('has no privilege, edge, invert or threshold field', () => {
    expect(rig(lookups).count(L3, 0x0300c00002c6ff04n)).toBe(3000n);
  });

  test('CoreId picks a core of the complex, unless EnAllCores is set', () => {
    const misses = from(13);
    const byCore = (filter) => upTo(8).map((core) => misses(filter | (BigInt(core) << 42n), 8));
    expect(byCore(0x0300400000000000n)).toEqual([0n, 0n, 0n, 0n, 0n, 3_000_000n, 0n, 0n]);
    expect(byCore(0x0300c00000000000n)).toEqual(Array(8).fill(3_000_000n));
  });

  test('a complex does not see the misses of another', () => {
    expect(from(13)(0x0300c00000000000n, 0)).toBe(0n);
  });

  test.each([
    ['the first thread', 2, {}, [0n, 3_000_000n, 0n, 3_000_000n]],
    ['the second thread', 18, {}, [0n, 0n, 3_000_000n, 3_000_000n]],
    ['a core with SMT off', 3, { smt: false }, [0n, 3_000_000n, 0n, 3_000_000n]],
  ])('ThreadMask has a bit for %s', (_name, cpu, settings, expected) => {
    const misses = from(cpu, settings);
    expect([0n, 1n, 2n, 3n].map((mask) => misses((mask << 56n) | 0xc00000000000n))).toEqual(expected);
  });

  test('SourceId picks a part of the whole, unless EnAllSources is set', () => {
    const bySource = (filter) => upTo(8).map((source) => from(0)(filter | (BigInt(source) << 48n)));
    const parts = bySource(0x0300800000000000n);
    expect(sum(parts)).toBe(3_000_000n);
    expect(parts).not.toContain(3_000_000n);
    expect(bySource(0x0300c00000000000n)).toEqual(Array(8).fill(3_000_000n));
  });

  test('the latency pair gives the wait in steps of 10 ns', () => {
    const { count } = rig({ ipc: 1, memory: { read: '64GB/s', latency: '120ns' } });
    const [wait, requests] = [0x0303c00000403facn, 0x0303c00000403fadn].map((value) => count(L3, value, 3e9));
    expect((10 * Number(wait)) / Number(requests)).toBeCloseTo(120, 2);
  });
});

describe('data fabric', () => {
  const DF = 0xc0010240;
  const control = (event, mask) =>
    (BigInt(event >> 8) << 32n) | BigInt(((mask >> 8) << 24) | 0x400000 | ((mask & 0xff) << 8) | (event & 0xff));
  const blocks = {
    dram: upTo(12).map((n) => 0x01f + 0x40 * n),
    core: [0x41e, 0x41f].flatMap((first) => upTo(8).map((n) => first + 0x40 * n)),
    io: upTo(8).map((n) => 0x81f + 0x40 * n),
    link: upTo(6).map((n) => 0xd5f + 0x40 * n),
  };

  test.each(upTo(16))('counter %d has the split event and mask fields', (n) => {
    const { count } = rig({
      events: { local_socket_read_data_beats_dram_0: 1, local_socket_inbound_data_beats_link_0: 2 },
    });
    const controls = [0x0f40fe1fn, 0xd0f403f5fn, 0x0f00fe1fn];
    expect(controls.map((value) => count(DF + 2 * n, value))).toEqual([1000n, 2000n, 0n]);
  });

  test('a value in the layout of Zen 3 counts nothing', () => {
    const { count } = rig({ events: { local_socket_inbound_data_beats_cfi_2: 1 } });
    expect([count(DF, 0x40040fe9en), count(DF, 0x40740fe9en)]).toEqual([0n, 1000n]);
  });

  test.each([
    ['dram', 'read_data_beats_dram', 'write_data_beats_dram'],
    ['core', 'inbound_data_beats_cfi', 'outbound_data_beats_cfi'],
    ['io', 'upstream_read_data_beats_io', 'upstream_write_data_beats_io'],
  ])('each %s block has its own code, and masks for direction and socket', (kind, reads, writes) => {
    const names = [reads, writes].flatMap((name) => [`local_socket_${name}`, `remote_socket_${name}`]);
    const events = Object.fromEntries(
      blocks[kind].flatMap((_, n) => names.map((name, index) => [`${name}_${n}`, ((n + 1) * 2 ** index) / 1000])),
    );
    const { count } = rig({ events });
    const masks = [0x7fe, 0xbfe, 0xffe, 0x7ff, 0xbff, 0xfff];
    expect(blocks[kind].map((event) => masks.map((mask) => Number(count(DF, control(event, mask)))))).toEqual(
      blocks[kind].map((_, n) => [1, 2, 3, 4, 8, 12].map((share) => share * (n + 1))),
    );
  });

  test('each link has its own code, and a mask for each direction', () => {
    const events = Object.fromEntries(
      upTo(6).flatMap((n) => [
        [`local_socket_inbound_data_beats_link_${n}`, (n + 1) / 1000],
        [`local_socket_outbound_data_beats_link_${n}`, (n + 11) / 1000],
      ]),
    );
    const { count } = rig({ events });
    expect(blocks.link.map((event) => [0xf3f, 0xf3e].map((mask) => Number(count(DF, control(event, mask)))))).toEqual(
      upTo(6).map((n) => [n + 1, n + 11]),
    );
  });

  const memory = { ipc: 1, memory: { read: '64GB/s', write: '32GB/s' } };
  const io = { io: { read: '6.4GB/s', write: '3.2GB/s' } };
  test.each([
    ['DRAM reads', 64, memory, 'dram', 0xffe, 64e9],
    ['DRAM writes', 64, memory, 'dram', 0xfff, 32e9],
    ['inbound core data', 32, memory, 'core', 0xffe, 64e9],
    ['outbound core data', 64, memory, 'core', 0xfff, 32e9],
    ['DMA reads', 64, io, 'io', 0xffe, 6.4e9],
    ['DMA writes', 64, io, 'io', 0xfff, 3.2e9],
  ])('a beat of %s is %d bytes', (_name, bytes, workload, kind, mask, bytesPerSecond) => {
    const { machine, read, write } = rig(workload);
    blocks[kind].forEach((event, n) => write(DF + 2 * n, control(event, mask)));
    machine.advance('1s');
    expect(bytes * Number(sum(blocks[kind].map((_, n) => read(DF + 2 * n + 1))))).toBe(bytesPerSecond);
  });

  test('a beat on a link is 64 bytes', () => {
    const workload = { cpus: [0], ipc: 1, memory: { read: '64GB/s' }, numa: { remote: 0.25 } };
    const { machine, read, write } = rig(workload, { sockets: 2 });
    blocks.link.forEach((event, n) => write(DF + 2 * n, control(event, 0xf3f)));
    machine.advance('1s');
    expect(64n * sum(upTo(6).map((n) => read(DF + 2 * n + 1)))).toBe(16_000_000_000n);
  });
});

describe('memory controller', () => {
  const UMC = 0xc0010800;

  test.each([
    [0x05, 'umc_act_cmd'],
    [0x06, 'umc_pchg_cmd'],
    [0x0a, 'umc_cas_cmd'],
    [0x14, 'umc_data_slot_clks'],
  ])('event %d is %s, and RdWrMask keeps both, reads or writes', (event, name) => {
    const { count } = rig({ events: { [`${name}.rd`]: 0.25, [`${name}.wr`]: 0.125 } });
    expect([0, 1, 2].map((mask) => count(UMC, 0x80000000 + (mask << 8) + event))).toEqual([375n, 250n, 125n]);
  });

  test('the reserved RdWrMask counts nothing (modelling choice)', () => {
    expect(rig({ events: { 'umc_cas_cmd.all': 1 } }).count(UMC, 0x8000030an)).toBe(0n);
  });

  test('any ordinary counter counts the memory clock (modelling choice)', () => {
    const { count } = rig({}, { clocks: { memory: '2400MHz' } });
    expect(upTo(48).map((k) => count(UMC + 2 * k, 0x80000000n))).toEqual(Array(48).fill(800n));
  });

  test('bit 31 enables, bit 22 does not, and clearing it freezes the count', () => {
    const { count, read, run, write } = rig();
    expect(count(UMC, 0x400000n)).toBe(0n);
    count(UMC, 0x80000000n);
    write(UMC, 0n);
    run(500);
    expect(read(UMC + 1)).toBe(1000n);
  });

  test('active UMCs take four counters each, by rank and not by bit position', () => {
    const events = { 'amd_umc_1/umc_cas_cmd.rd/': 1 };
    const { count } = rig({ events }, { umcs: [0, 2, 3, 5, 6, 8, 9, 11] });
    expect(upTo(32).filter((k) => count(UMC + 2 * k, 0x8000000an) > 0n)).toEqual([4, 5, 6, 7]);
  });

  test('UMCs are numbered across sockets', () => {
    const { count } = rig({ events: { 'amd_umc_13/umc_cas_cmd.rd/': 1 } }, { sockets: 2 });
    expect([0, 16].map((cpu) => count(0xc0010808, 0x8000000an, 1000, cpu))).toEqual([0n, 1000n]);
  });

  test('a counter saturates and raises bit 48; it rests at 2^48 - 1 until 0 is written (modelling choice)', () => {
    const { machine, pmis, read, run, write } = rig();
    write(UMC + 1, WRAP - 10n);
    write(UMC, 0x80000000n);
    run(9);
    expect(read(UMC + 1)).toBe(0xffff_ffff_ffffn);
    for (const cycles of [1, 100]) {
      run(cycles);
      expect(read(UMC + 1)).toBe(0x1_ffff_ffff_ffffn);
    }
    expect([machine.trueCountAt(0, UMC + 1), pmis]).toEqual([110n, []]);
    write(UMC + 1, 0n);
    run(3);
    expect(read(UMC + 1)).toBe(3n);
  });

  test('zeroing a counter whenever bit 47 shows loses nothing', () => {
    const { count } = rig();
    expect(sum(upTo(4).map(() => count(UMC, 0x80000000n, 1n << 47n)))).toBe(1n << 49n);
  });

  test('a CAS command moves 64 bytes, unevenly over the channels', () => {
    const { machine, read, write } = rig({ ipc: 1, memory: { read: '64GB/s', write: '32GB/s' } });
    const controls = [0x8000010an, 0x8000020an, 0x80000014n, 0x80000000n];
    for (const k of upTo(48)) write(UMC + 2 * k, controls[k % 4]);
    machine.advance('1s');
    const [reads, writes, slots, clocks] = upTo(4).map((j) => upTo(12).map((i) => read(UMC + 8 * i + 2 * j + 1)));
    expect([64n * sum(reads), 64n * sum(writes)]).toEqual([64_000_000_000n, 32_000_000_000n]);
    expect(new Set(reads).size).toBeGreaterThan(1);
    // A DDR5 channel at 3 GHz moves 8 bytes on each clock edge: 48 GB/s, or 576 GB/s for twelve.
    expect(Number(sum(slots)) / 2 / Number(sum(clocks))).toBeCloseTo(96 / 576, 6);
  });
});

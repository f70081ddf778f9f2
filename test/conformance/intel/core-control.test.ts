import { upTo } from '../../support/numbers';
import { FIXED, FIXED_CTRL, GLOBAL_CTRL, INUSE, parts, partsNamed, PEBS_ENABLE, PMC, rig, SELECT } from './rig';

const pattern = { events: { instructions: [0, 3, 3, 0, 2, 1, 0, 0] } };
const rings = {
  phases: [
    { duration: '700cycles', ring: 'user', events: { instructions: 2 } },
    { duration: '300cycles', ring: 'kernel', events: { instructions: 1 } },
  ],
};
const fixedCounts = (read, cpu = 0) => upTo(3).map((n) => read(FIXED + n, cpu));

describe.each(parts)('$title', (part) => {
  test('threshold, invert and edge, over 100 rounds of a pattern', () => {
    const { count } = rig(part, pattern);
    const expected = [
      [0x004300c0n, 900n],
      [0x00c300c0n, 900n], // Invert does nothing without a threshold.
      [0x004b00c0n, 900n], // Nor does the pin control.
      [0x014300c0n, 400n],
      [0x024300c0n, 300n],
      [0x034300c0n, 200n],
      [0x044300c0n, 0n],
      [0x01c300c0n, 400n],
      [0x03c300c0n, 600n],
      [0xffc300c0n, 800n],
      [0x014700c0n, 200n],
      [0x034700c0n, 100n],
      [0x004700c0n, 200n], // Modelling choice: with no threshold, the edge of "any event".
      [0x00c700c0n, 200n],
      [0x000300c0n, 0n],
    ];
    expect(expected.map(([control]) => [control, count(control, 800)])).toEqual(expected);
  });

  test('an inverted edge counts each run of quiet cycles once', () => {
    const { count } = rig(part, { events: { instructions: [2, 0, 0, 1, 0] } });
    expect(count(0x01c700c0n, 500)).toBe(200n);
  });

  test('USR is the user levels and OS is level 0', () => {
    const { count } = rig(part, rings);
    expect([0x4100c0n, 0x4200c0n, 0x4300c0n, 0x4000c0n].map((each) => count(each))).toEqual([1400n, 300n, 1700n, 0n]);
  });

  test('an inverted counter stands still at the other level, and while halted (modelling choice)', () => {
    expect(rig(part, rings).count(0x05c200c0n)).toBe(300n);
    expect(rig(part, { cpus: '1' }).count(0x05c300c0n)).toBe(0n);
  });

  test('the fixed counters count instructions, cycles and TSC cycles, each at its own levels', () => {
    const { read, run, write } = rig(part, rings, { clocks: { core: '2GHz', tsc: '1GHz' } });
    write(GLOBAL_CTRL, 0x7_0000_0000n);
    for (const [control, expected] of [
      [0x333n, [1700n, 1000n, 500n]],
      [0x121n, [300n, 700n, 150n]],
      [0x212n, [1400n, 300n, 350n]],
      [0x8c8n, [0n, 0n, 0n]],
    ]) {
      upTo(3).forEach((n) => write(FIXED + n, 0n));
      write(FIXED_CTRL, control);
      run(1000);
      expect(fixedCounts(read)).toEqual(expected);
    }
  });

  test('a halted CPU counts no cycles', () => {
    const { count, read, write } = rig(part, { cpus: '1' });
    write(GLOBAL_CTRL, 0x7_0000_0001n);
    write(FIXED_CTRL, 0x333n);
    expect([count(0x43003cn), ...fixedCounts(read)]).toEqual([0n, 0n, 0n, 0n]);
  });

  test('each counter runs only with its own global bit, which the fixed ones lack at reset', () => {
    const { read, run, write } = rig(part, { ipc: 1 });
    const general = upTo(part.counters);
    const all = [...general.map((n) => [PMC + n, n]), ...upTo(3).map((n) => [FIXED + n, 32 + n])];
    const gains = () => {
      all.forEach(([address]) => write(address, 0n));
      run(10);
      return all.map(([address]) => read(address));
    };
    general.forEach((n) => write(SELECT + n, 0x43003cn));
    write(FIXED_CTRL, 0x333n);
    expect(gains()).toEqual([...general.map(() => 10n), 0n, 0n, 0n]);
    for (const [, only] of all) {
      write(GLOBAL_CTRL, 1n << BigInt(only));
      expect(gains()).toEqual(all.map(([, position]) => (position === only ? 10n : 0n)));
    }
  });

  test('an unknown event is accepted and counts nothing', () => {
    expect(rig(part, 'mixed').count(0x4301ffn)).toBe(0n);
  });
});

describe.each(parts.filter(({ smt, name }) => smt && name !== 'knl'))('AnyThread on $title', (part) => {
  // CPUs 0 and 2 are the threads of one core.
  const workload = {
    phases: [
      { duration: '100cycles', cpus: '0-3', events: { instructions: 1 } },
      { duration: '200cycles', cpus: '1-2', ring: 'kernel', events: { instructions: 2 } },
      { duration: '700cycles', cpus: '1' },
    ],
  };

  test("adds the sibling's events at the sibling's level, and counts a shared cycle once", () => {
    const { count } = rig(part, workload);
    const controls = [0x4300c0n, 0x6300c0n, 0x6100c0n, 0x6200c0n, 0x43003cn, 0x63003cn, 0x026300c0n];
    expect(controls.map((control) => count(control))).toEqual([100n, 600n, 200n, 400n, 100n, 300n, 300n]);
  });

  test('works on the fixed counters', () => {
    const { read, run, write } = rig(part, workload);
    write(GLOBAL_CTRL, 0x7_0000_0000n);
    write(FIXED_CTRL, 0x777n);
    run(1000);
    expect(fixedCounts(read)).toEqual([600n, 300n, 300n]);
  });
});

test.each(partsNamed('silvermont', 'airmont', 'goldmont', 'goldmont-plus'))('$name ignores AnyThread', (part) => {
  expect(rig(part, { ipc: 1 }).count(0x6300c0n)).toBe(1000n);
});

test.each(parts.filter(({ tsx }) => tsx))('IN_TX and IN_TXCP on $title', (part) => {
  const { count } = rig(part, { ipc: 2, transactions: { share: 0.25, aborted: 0.2 } });
  expect(upTo(part.counters).map((n) => count(0x1_0043_003cn, 1000, n))).toEqual(upTo(part.counters).map(() => 250n));
  const controls = [0x43003cn, 0x2_0043_003cn, 0x3_0043_003cn, 0x1_0043_00c0n];
  expect(controls.map((control) => count(control, 1000, 2))).toEqual([1000n, 950n, 200n, 500n]);
  expect(rig(part, { ipc: 2 }).count(0x1_0043_003cn)).toBe(0n);
});

test.each(parts.filter(({ version }) => version === 4))('INUSE on $title follows the controls', (part) => {
  const last = part.counters - 1;
  for (const [address, value, expected] of [
    [SELECT, 0x3cn, 1n],
    [SELECT + last, 0xc0n, 1n << BigInt(last)],
    [SELECT, 0x43ff00n, 0n],
    [SELECT + 1, 0x100000n, 1n << 63n],
    [FIXED_CTRL, 0x201n, 0x5_0000_0000n],
    [FIXED_CTRL, 0x444n, 0n],
    [FIXED_CTRL, 0x0b0n, 0x8000_0002_0000_0000n],
    [PEBS_ENABLE, 1n, 1n << 63n],
  ]) {
    const { read, write } = rig(part);
    write(address, value);
    expect([read(INUSE), read(INUSE, 1)]).toEqual([expected, 0n]);
    write(address, 0n);
    expect(read(INUSE)).toBe(0n);
  }
});

test.each(partsNamed('haswell', 'sandybridge'))(
  'an event counts nothing on a counter that cannot take it, on $title (modelling choice)',
  (part) => {
    const { count } = rig(part, { events: { 'L1D_PEND_MISS.PENDING': 3 } });
    expect(upTo(4).map((n) => count(0x430148n, 1000, n))).toEqual([0n, 0n, 3000n, 0n]);
  },
);

import { bit, parts, PEBS_ENABLE, rig } from './rig';

const CYCLES = 10_000_000;
const isNehalem = ({ name }) => /nehalem|westmere/.test(name);
const isLarge = ({ name }) => /lake|well|bridge/.test(name);
const isAtom = ({ name }) => /mont/.test(name);
/** Counts of different stretches of a steady workload differ by rounding. */
const expectNear = (found, expected) => expect(Math.abs(Number(found - expected))).toBeLessThan(50);

describe.each(parts.filter(({ name }) => name !== 'bonnell'))('the offcore events of $title', (part) => {
  const anyResponse = isNehalem(part) ? 0xff00n : 0x10000n;
  const second = isNehalem(part) || isLarge(part) ? 0x4301bbn : 0x4302b7n;
  const start = () => {
    const { count, write } = rig(part, 'mixed');
    const counter = isNehalem(part) ? 2 : 1;
    return (value, address = 0x1a6, control = 0x4301b7n) => (write(address, value), count(control, CYCLES, counter));
  };

  test('need a request and a response, and their requests add up', () => {
    const count = start();
    const [loads, ownership] = [count(anyResponse | 1n), count(anyResponse | 2n)];
    expect([loads > 1000n, ownership > 1000n, loads === ownership]).toEqual([true, true, false]);
    expectNear(count(anyResponse | 3n), loads + ownership);
    expect([0n, 3n, anyResponse].map((value) => count(value))).toEqual([0n, 0n, 0n]);
  });

  if (part.name !== 'nehalem')
    test('each obey their own register', () => {
      const count = start();
      const loads = count(anyResponse | 1n);
      expect([loads > 1000n, count(0n, 0x1a7, second)]).toEqual([true, 0n]);
      expect(count(0n)).toBe(0n);
      expectNear(count(anyResponse | 1n, 0x1a7, second), loads);
    });

  if (isLarge(part))
    test('need a snoop result beside a supplier', () => {
      const count = start();
      // On the Skylake clients, bit 30 is the snoop result SPL_HIT: Intel lists L3_HIT.SPL_HIT as 0x401C0001.
      const splHit = /lake$/.test(part.name) ? 0x4000_0000n : 0n;
      const suppliers = /^(sandy|ivy)bridge$/.test(part.name) ? 0x7e_0000n : 0x7ffe_0000n - splHit;
      const snoops = 0x3f_8000_0000n | splHit;
      expect([count(suppliers | 1n), count(snoops | 1n)]).toEqual([0n, 0n]);
      expectNear(count(suppliers | snoops | 1n), count(anyResponse | 1n));
    });

  if (isAtom(part) || part.name === 'knl')
    test('count the cycles that requests are outstanding, with bit 38', () => {
      const count = start();
      expect(count(bit(38) | 1n)).toBeGreaterThan(2n * count(anyResponse | 1n));
    });
});

describe.each(parts.filter((part) => isLarge(part) || isNehalem(part)))('load latency on $title', (part) => {
  const select = isNehalem(part) ? 0x43100bn : 0x4301cdn;
  const both = bit(35) | bit(3);
  const count = (threshold, pebs = both, control = select) => {
    const machine = rig(part, 'mixed');
    machine.write(0x3f6, threshold);
    machine.write(PEBS_ENABLE, pebs);
    return machine.count(control, CYCLES, 3);
  };

  test('counts fewer loads as the threshold rises, and accepts a threshold below 3', () => {
    const [all, least, slow, none] = [0n, 3n, 64n, 0xffffn].map((threshold) => count(threshold));
    expect([all >= least, least > slow, slow > 0n, none]).toEqual([true, true, true, 0n]);
  });

  test('needs both PEBS bits of its own counter, and neither CMASK nor INV (modelling choice)', () => {
    expect([0n, bit(3), bit(35), both >> 1n].map((pebs) => count(3n, pebs))).toEqual([0n, 0n, 0n, 0n]);
    expect([bit(24), bit(23)].map((extra) => count(3n, both, select | extra))).toEqual([0n, 0n]);
  });
});

describe.each(parts.filter(({ name }) => name.includes('lake')))('the frontend event of $title', (part) => {
  const counts = (workload, values) => {
    const { count, write } = rig(part, workload);
    return values.map((value) => (write(0x3f7, value), count(0x4301c6n, 1_000_000)));
  };

  test('counts the kind of miss that its selector names', () => {
    const rates = { DSB_MISS: 0.05, L1I_MISS: 0.04, L2_MISS: 0.03, ITLB_MISS: 0.02, STLB_MISS: 0.01 };
    const events = Object.fromEntries(Object.entries(rates).map(([mask, rate]) => [`FRONTEND_RETIRED.${mask}`, rate]));
    expect(counts({ events }, [0x11n, 0x12n, 0x13n, 0x14n, 0x15n, 0n])).toEqual([
      50_000n,
      40_000n,
      30_000n,
      20_000n,
      10_000n,
      0n,
    ]);
  });

  test('counts fewer bubbles as they must be longer, or wider', () => {
    const [narrow, short, long] = counts('branchy', [0x100206n, 0x400206n, 0x404006n]);
    expect([narrow >= short, short > long, long > 0n]).toEqual([true, true, true]);
  });
});

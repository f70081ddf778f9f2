import { faulty } from './support';

/** Counts the cycles of a 1 GHz clock for 100 ms, and returns the count and who wrote to a register meanwhile. */
function countWith(fault, name, writes, count, seed = 1) {
  const clocks = { core: '1GHz', ...(name === 'skylake-sp' && { uncore: '1GHz' }) };
  const machine = faulty({ extends: name, clocks }, [fault], { seed });
  for (const [address, value] of writes) machine.bus.writeMsr(0, address, value);
  const agents = new Set();
  machine.traffic.subscribe(({ agent }) => agents.add(agent));
  machine.advance('100ms');
  expect([...agents]).toEqual(['other-tool']);
  return machine.bus.readMsr(0, count);
}

const ZEN5 = ['zen5', [[0xc0010200, 0x430076n]], 0xc0010201];

test.each([
  ['enable-off-on=10ms+3ms', ...ZEN5],
  ['enable-off-on=+3ms', 'skylake', [[0x186, 0x43003cn]], 0xc1],
])('%s loses the events of that time, and no others', (...setup) => {
  expect(countWith(...setup)).toBe(97_000_000n);
});

test('freeze-thaw does the same, whether it freezes the socket or the box', () => {
  const counts = [1, 2, 3, 4].map((seed) =>
    countWith('freeze-thaw=10ms+3ms', 'skylake-sp', [[0xe01, 0x400000n]], 0xe08, seed),
  );
  expect(counts).toEqual(Array(4).fill(97_000_000n));
});

test('count-rewrite sets a count back to a million at most', () => {
  expect(Number(countWith('count-rewrite=40ms', ...ZEN5) - 60_500_000n) / 1e6).toBeCloseTo(0, -0.01);
});

test.each([
  ['freeze-thaw', /does not apply to zen5, only to .*skylake-sp/],
  ['enable-off-on=1ms+soon', /the fault enable-off-on: .*soon/],
])('%s is refused on zen5', (fault, message) => {
  expect(() => faulty('zen5', [fault])).toThrow(message);
});

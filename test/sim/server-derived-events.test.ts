import { createMachine } from '../../index';

const small = { extends: 'skylake-sp', sockets: 1, cores: 1 };

test('a rate for one thread of a CHA is refused, since it would go to every thread', () => {
  const events = { 'UNC_CHA_TOR_INSERTS.IA_MISS:filter_tid=8': 0.5 };
  expect(() => createMachine(small, { workload: { events } })).toThrow(/counts another event with a .* filter/);
});

test("COUNTER0_OCCUPANCY sees counter 0's event through the state filter", () => {
  const machine = createMachine(small, { workload: { events: { 'UNC_CHA_LLC_LOOKUP.DATA_READ': [2, 0, 0, 1] } } });
  const { bus } = machine;
  bus.writeMsr(0, 0xe05, 0x01e20000n);
  bus.writeMsr(0, 0xe01, 0x400334n);
  bus.writeMsr(0, 0xe02, 0x140001fn);
  // A microsecond is 2,400 uncore cycles.
  machine.advance('1us');
  expect([bus.readMsr(0, 0xe08), bus.readMsr(0, 0xe09)]).toEqual([1800n, 1200n]);
});

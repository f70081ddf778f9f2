import { readdirSync } from 'node:fs';
import { join, parse } from 'node:path';
import fc from 'fast-check';
import { SimulatedMachine } from '../../sim';
import { root } from '../support/cli';

const namesIn = (folder) => readdirSync(join(root, 'fixtures', folder)).map((file) => parse(file).name);

const workloads = [
  ...namesIn('workloads'),
  { extends: 'mixed', phases: [{ duration: '7us' }, { duration: '1001ns', ipc: 0.3, all_events: true }] },
];

/** The events that have no threshold of their own, and can take one. */
const plainEvents = ({ catalog }) =>
  catalog.events.filter(({ unit, code, config, name }) => {
    const { cmask, inv, edge } = unit.control.fields;
    const isFixed = unit.fixed?.some((fixed) => fixed.config === config) || code === unit.pairing?.mergeCode;
    const isSpecial = /LATENCY|COUNTER0|POWER_STATE_OCC|^OFFCORE_RESPONSE$/.test(name);
    return cmask && inv && edge && !isFixed && !isSpecial && ![cmask, inv, edge].some((field) => field.isSet(config));
  });

describe.each(namesIn('machines'))('on %s', (preset) => {
  const machines = workloads.map((workload) => new SimulatedMachine(preset, { workload }));
  const events = plainEvents(machines[0]).filter(({ unit }) => machines[0].spec.boxes(unit).length > 0);
  const { ticksPerNs, ticksPerCycle } = machines[0].spec.timebase;
  const timeNs = fc.oneof(
    fc.bigInt(1n, 10n ** 4n),
    fc.bigInt(1n, 10n ** 12n),
    fc.bigInt(1n, 1000n).map((ms) => ms * 10n ** 6n),
  );

  test('no threshold, invert or edge contradicts the plain count', () => {
    const check = (machine, { name, unit }, threshold, ns) => {
      const box = machine.spec.boxes(unit).at(-1).name;
      const modifiers = [
        '',
        `:c=${threshold}`,
        `:c=${threshold}:i=1`,
        `:c=${threshold}:e=1`,
        `:c=${threshold}:i=1:e=1`,
      ];
      const readers = modifiers.map((each) => machine.truthReaders(name + each, [box])[0]);
      const counts = readers.map((read) => read(ns));
      const [plain, reached, below, rises, falls] = counts;
      const cycles = (ns * ticksPerNs) / ticksPerCycle[unit.clock];
      expect(reached * threshold).toBeLessThanOrEqual(plain);
      expect((cycles - below) * threshold).toBeLessThanOrEqual(plain);
      expect(reached + below).toBe(cycles);
      expect(rises).toBeLessThanOrEqual(reached);
      expect(falls).toBeLessThanOrEqual(below);
      expect(readers.filter((read, index) => read(ns + 1n) < counts[index])).toEqual([]);
    };
    fc.assert(
      fc.property(
        fc.nat(machines.length - 1),
        fc.nat(events.length - 1).map((index) => events[index].name),
        fc.constantFrom(1n, 1n, 1n, 2n, 4n),
        timeNs,
        (index, name, threshold, ns) => check(machines[index], machines[0].catalog.event(name), threshold, ns),
      ),
      { numRuns: 2 * fc.readConfigureGlobal().numRuns, unbiased: true },
    );
  });
});

test.each([
  ['zen5', 'ex_ret_near_ret_mispred'],
  ['skylake', 'MACHINE_CLEARS.SMC'],
  ['skylake-sp', 'UNC_CHA_TOR_INSERTS.IO'],
])('on %s, each of the rare %s is one cycle and one edge, in every interval', (preset, event) => {
  const machine = new SimulatedMachine(preset);
  for (const span of ['100ms', '1234567ns', '98765433ns', '800ms']) {
    machine.advance(span);
    const plain = machine.trueCount(event);
    expect(plain).toBeGreaterThan(0n);
    expect([':c=1', ':c=1:e=1'].map((each) => machine.trueCount(event + each))).toEqual([plain, plain]);
  }
});

import { catalogOf } from '../../events/catalogs';
import { createMachine, openDriver } from '../../index';
import { parts } from '../../pmu/parts';

// These need a partner or a filter value, and the driver says so.
const INCOMPLETE = ['merge', 'OFFCORE_RESPONSE', 'UNC_CHA_COUNTER0_OCCUPANCY'];

test.each(parts.map((part) => [part.name, part]))('every event that %s lists is counted exactly', (name, part) => {
  const machine = createMachine({ extends: name, cores: 2 });
  const driver = openDriver(machine.bus);
  const cpus = [0];
  const results = catalogOf(part)
    .listing()
    .filter((event) => !INCOMPLETE.includes(event.name))
    .map(({ name: event }) => {
      const before = machine.trueCount(event, { cpus });
      const measurement = driver.start({ events: [event], cpus });
      machine.advance('137us');
      return { event, counted: measurement.stop().counts[0].value, truth: machine.trueCount(event, { cpus }) - before };
    });
  expect(results.filter(({ counted, truth }) => counted !== truth)).toEqual([]);
  expect(results.filter(({ truth }) => truth > 0n).length).toBeGreaterThan(results.length / 5);
});

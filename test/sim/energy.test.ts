import { createMachine } from '../../index';
import { pmulab } from '../support/cli';

const JOULE = 2n ** 32n;

test('the true energy goes on past the wrap of its counter, and can be had for one socket', () => {
  const machine = createMachine({ extends: 'skylake-sp', cores: 2 }, { workload: { cpus: '0' } });
  machine.advance('10h');
  const joules = (event, where) => machine.trueCount(event, where) / JOULE;
  expect(joules('power/energy-pkg/')).toBe(36_000n * (30n + 5n + 30n));
  expect(joules('power/energy-pkg/', { cpus: [2, 3] })).toBe(36_000n * 30n);
  expect(joules('power/energy-ram/')).toBe(36_000n * 2n * 4n);
  expect(() => joules('power/energy-cores/')).toThrow('skylake-sp does not measure that energy');
});

test("AMD's cores each have their own energy", () => {
  const machine = createMachine({ extends: 'zen5', cores: 4 });
  machine.advance('1s');
  expect(machine.trueCount('power/energy-cores/')).toBe(20n * JOULE);
  expect(machine.trueCount('power/energy-cores/', { cpus: [1, 5] })).toBe(5n * JOULE);
});

test('stat shows the true energy of each interval, and no count', () => {
  const line = { 'counter-value': '<not supported>', 'true-value': String(60n * JOULE), 'true-joules': 60 };
  expect(pmulab('stat --machine zen5 -e power/energy-pkg/ -I 500 -j').json).toMatchObject([line, line]);
});

test.each(['1us', '10us', '1ms'])('no energy is lost in phases of %s', (duration) => {
  const phases = [
    { duration, memory: { read: '12.8GB/s' } },
    { duration, cpus: 'none' },
  ];
  const machine = createMachine('skylake', { workload: { phases } });
  machine.advance('1s');
  // Four cores of 15 W run for half of the time, and 10^8 lines take 10 nJ each. A unit is 2^-14 J.
  expect(Number(machine.bus.readMsr(0, 0x611)) / 2 ** 14).toBeCloseTo(10 + 30, 2);
  expect(Number(machine.bus.readMsr(0, 0x619)) / 2 ** 14).toBeCloseTo(4 + 1, 2);
});

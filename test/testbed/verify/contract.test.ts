import { interval } from 'rxjs';
import { InputError } from '../../../index';
import { verifyDriver } from '../../../testbed';
import { zen5Instructions } from './small-driver';

const sound = zen5Instructions({ supports: { machines: [{ extends: 'zen5', cores: 1, smt: false }] } });
const starting = (start) => ({ supports: sound.supports, start });
const giving = (results) => starting(() => ({ stop: () => results }));
const beside = (extra) => starting((bus, request) => (extra(bus), sound.start(bus, request)));

test.each([
  ['a number', giving([12]), /gave the number 12; give a bigint/],
  ['a number in a record', giving({ counts: [{ value: 12 }] }), /the number 12 as its value/],
  ['a bare number', giving(12), /must return a list .* never a number/],
  ['a bare bigint', giving(12n), /must return a list with a result for each event, not 12n/],
  ['text', giving(['12']), /'12', which is not a bigint/],
  ['no results', giving([]), /no result for 'instructions'/],
  ['too many results', giving([1n, 2n]), /more results than there are events/],
  ['another event', giving([{ event: 'cycles', value: 1n }]), /'cycles', which was not asked for/],
  ['no value and no reason', giving([{ reason: ' ' }]), /neither a value nor a reason/],
  ['half of the times', giving([{ value: 1n, enabledNs: 1n }]), /only one of enabledNs and runningNs/],
  ['spans of another form', giving([{ value: 1n, spans: [1n] }]), /\[ 1n \] as its spans, which is not a list/],
  ['no session', starting(() => undefined), /start\(\) must return an object with a stop\(\) method, not undefined/],
  ['a promise', starting(async () => Promise.reject(new Error('late'))), /start\(\) returned a promise/],
  [
    'a crash',
    starting((bus) => bus.readMSR(0)),
    /start\(\) crashed with TypeError: .*readMSR.*, at .*contract\.test\.ts:/,
  ],
  [
    'a timer that never lets time pass',
    beside(({ clock }) => interval(0, clock.scheduler).subscribe()),
    /hangs: it made [\d,]+ accesses or timer calls/,
  ],
  [
    'a wait for a counter, even one that swallows errors for a while',
    beside((bus) => {
      for (let tries = 0; tries < 30_000; tries++) {
        try {
          bus.readMsr(0, 0x10);
        } catch {
          // It tries again.
        }
      }
    }),
    /hangs/,
  ],
  [
    'an error in a timer',
    beside(({ clock }) => clock.scheduler.schedule(() => JSON.parse('{'), 0)),
    /threw in a timer, where nobody can catch it: SyntaxError/,
  ],
  [
    'a timer that outlives the measurement',
    beside((bus) => bus.clock.scheduler.schedule(() => bus.readMsr(0, 0x10), 3_600_000)),
    /a timer of the driver accessed the machine after the measurement was over/,
  ],
])('%s violates the contract', (_, driver, message) => {
  const { failure } = verifyDriver(driver, { runs: 10 });
  expect(failure).toMatchObject({ property: 'contract', message: expect.stringMatching(message) });
  expect(failure.script.split('\n').length).toBeLessThan(100);
});

test('an error in an interrupt handler violates the contract, and does not escape', () => {
  const driver = {
    ...beside((bus) => bus.pmi.subscribe(() => JSON.parse('{'))),
    supports: { ...sound.supports, faults: ['foreign-nmi'] },
  };
  expect(verifyDriver(driver, { faults: ['foreign-nmi'] }).failure.message).toMatch(/threw in its interrupt handler/);
});

test('a crash violates the contract even under a fault that permits a refusal', () => {
  const driver = zen5Instructions({
    supports: { faults: ['lockdown'] },
    program({ set }) {
      try {
        return set(0xc0010200, 0n);
      } catch (error) {
        return error.cause.code;
      }
    },
  });
  expect(verifyDriver(driver, { faults: ['lockdown'] }).failure.property).toBe('contract');
});

test('a loop that calls nothing is ended by the real clock', () => {
  const driver = starting(() => {
    for (;;);
  });
  expect(verifyDriver(driver, { timeout: '100ms' }).failure.message).toMatch(/still running after 0.1 s/);
});

test('a Node timer is named as the likely cause, and is cancelled', () => {
  let timer;
  const driver = starting(() => ((timer = setInterval(() => undefined, 1000)), { stop: () => [-1n] }));
  expect(verifyDriver(driver).failure.message).toMatch(/use bus\.clock\.scheduler/);
  expect(timer._destroyed).toBe(true);
});

test('a driver that polls very often is cut short, and passes', () => {
  const driver = starting((bus, request) => {
    const session = sound.start(bus, request);
    const timer = interval(0.001, bus.clock.scheduler).subscribe(() => session.read());
    return { stop: () => (timer.unsubscribe(), session.stop()) };
  });
  const report = verifyDriver(driver, { runs: 4, workload: { cpus: 'none' } });
  expect(report).toMatchObject({ passed: 4, counted: 4 });
  expect(report.cutShort).toBeGreaterThan(0);
});

test('a driver that declares nothing is told why it met another machine', () => {
  expect(verifyDriver({ start: sound.start }).failure.message).toMatch(/no MSR 0xc0010200[^]*has no 'supports'/);
});

const { start } = sound;
test.each([
  [null, {}, /a driver is an object with a function start\(bus, request\), and it is null/],
  [{ open: start }, {}, /and it has open$/],
  [{ start, machines: ['zen5'] }, {}, /machines belongs inside supports/],
  [{ start, supports: { machine: ['zen5'] } }, {}, /supports: unknown option 'machine'; did you mean 'machines'/],
  [{ start, supports: { machines: 'zen5' } }, {}, /supports.machines must be a list .*, not 'zen5'/],
  [{ start, supports: { machines: ['zem5'] } }, {}, /supports.machines: unknown machine 'zem5'; did you mean 'zen5'/],
  [{ start, supports: { events: ['cycles', 'instrucions'] } }, {}, /supports.events: .*did you mean 'instructions'/],
  [{ start, supports: { faults: ['dirty'] } }, {}, /supports.faults: unknown fault 'dirty'/],
  [{ start, supports: { faults: ['fail-access=3'] } }, {}, /name fail-access without a value/],
  [{ start, supports: ['zen5'] }, {}, /supports must be an object, .*, not \[ 'zen5' \]/],
  [{ start, sample: true }, {}, /sample must be a function, not true/],
  [{ start, supports: { breakdowns: ['die'] } }, {}, /supports.breakdowns must be a list of cpu, .*, not \[ 'die' \]/],
  [{ start, supports: { maxCpus: 0 } }, {}, /supports.maxCpus must be a whole number from 1 up, not 0/],
  [{ start, supports: { maxDuration: '5' } }, {}, /supports.maxDuration: .* has no unit/],
  [{ start, ignoreRules: ['faulting-acess'] }, {}, /ignoreRules: unknown rule .* did you mean 'faulting-access'/],
  [sound, { machines: ['knl'] }, /the driver supports zen5, and not knl/],
  [sound, { faults: ['lockdown'] }, /supports.faults does not list lockdown/],
  [{ start }, { machines: ['zen5'], faults: ['ht-leak'] }, /does not apply to zen5/],
  [{ start, supports: { events: ['umc_mem_clk'] } }, { machines: ['knl'] }, /none of the driver's events exists/],
  [sound, { workload: 'streem' }, /did you mean 'stream'/],
  [sound, { runs: 0 }, /runs is a whole number from 1 up, not 0/],
  [sound, { shard: [3, 2] }, /no shard 3 of 2/],
  [sound, { run: 3 }, /did you mean 'runs'/],
])('a bad adapter or option is refused (%#)', (driver, options, message) => {
  expect(() => verifyDriver(driver, options)).toThrow(InputError);
  expect(() => verifyDriver(driver, options)).toThrow(message);
});

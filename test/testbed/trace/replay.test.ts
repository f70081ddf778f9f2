import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { BusError, createMachine, openDriver } from '../../../index';
import { recordBus, recordMachine } from '../../../testbed/trace/record';
import { ReplayMismatch } from '../../../testbed/trace/replay/mismatch';
import { replayTrace } from '../../../testbed/trace/replay/replay';
import { scratchFolder } from '../../support/cli';
import { builtCommand, exec, execTest, openFolder } from '../../support/exec';
import { samplePath } from './support';

const save = scratchFolder();
const openly = openFolder();
const path = join(save.folder, 'run.jsonl');

/** Runs `use(bus, wait)` on a simulated machine, into `path`. */
function recorded(name, options, use) {
  const machine = createMachine(name, options);
  const recording = recordMachine(machine, path);
  const result = use(machine.bus, (span) => machine.advance(span));
  recording.close();
  return result;
}

function replayed(use, file = path, options = {}) {
  const replay = replayTrace(file, options);
  const result = use(replay.bus, replay.advance, replay);
  replay.finish();
  return result;
}

function mismatchOf(...args) {
  try {
    replayed(...args);
  } catch (error) {
    expect(error).toBeInstanceOf(ReplayMismatch);
    return { ...error, message: error.message.replace(path, 'FILE') };
  }
  throw new Error('it did not differ');
}

const counting = (request, span) => (bus, wait) => {
  const measurement = openDriver(bus).start({ cpus: [0, 1], ...request });
  wait(span);
  const lap = measurement.lap();
  wait(span);
  return [lap, measurement.stop()];
};

const sampling = (bus, wait) => {
  const [samples, run] = [[], openDriver(bus).sample({ events: ['instructions'], period: 100_000n, cpus: [0, 1] })];
  run.samples.subscribe({ next: (sample) => samples.push(sample), error: (error) => samples.push(error) });
  wait('1ms');
  return [run.stop(), samples];
};

/** A trace keeps an error's code, but not its message. */
const withoutWords = (result) =>
  JSON.stringify(
    result,
    (key, value) => (['reason', 'warnings'].includes(key) ? true : typeof value === 'bigint' ? `${value}` : value),
    1,
  );

const TURNS = { events: ['r1c0', 'r0c4', 'r0c5', 'r10e', 'r1d1', 'r2d1', 'r4d1', 'r8d1'], turn: '1ms' };

test.each([
  ['polls', 'zen5', [], counting({ metrics: ['ipc', 'memory_bandwidth_total'] }, '3h')],
  ['turns', 'skylake', [], counting(TURNS, '10500us')],
  ['memory space', 'skylake', ['dirty-start'], counting({ metrics: ['memory_bandwidth_total'] }, '1s')],
  ['PCI space', 'skylake-sp', ['access-time'], counting({ metrics: ['memory_bandwidth_read'] }, '1s')],
  ['another owner', 'skylake', ['nmi-watchdog=1ms', 'access-time'], counting(TURNS, '5ms')],
  ['errors', 'zen5', ['cpu-offline=1@1ms'], counting({ events: ['cycles'] }, '2ms')],
  [
    'a CPU that goes while accesses take time',
    'haswell',
    ['access-time', 'cpu-offline=0@700us'],
    counting(TURNS, '3ms'),
  ],
  ['interrupts from before it listened', 'skylake', ['access-time=225ns', 'foreign-nmi'], sampling],
  ['interrupts while accesses take time', 'skylake', ['access-time', 'nmi-watchdog=300us'], sampling],
  ['interrupts', 'zen5', ['foreign-nmi', 'late-pmi'], sampling],
])('our driver gets the same results from a replay with %s', (_, machine, faults, use) => {
  const expected = recorded(machine, { faults }, use);
  expect(withoutWords(replayed(use))).toEqual(withoutWords(expected));
});

test('a wait needs no length', () => {
  const use = counting(TURNS, '10500us');
  const expected = recorded('skylake', {}, use);
  expect(replayed((bus, wait) => use(bus, () => wait()))).toEqual(expected);
});

test('a replay is exact though the clock of its recording ran by itself, and its timers were early or late', () => {
  const machine = createMachine('skylake');
  const { clock } = machine.bus;
  let [driftNs, timers] = [0n, 0];
  const jittery = Object.create(machine.bus, {
    pmi: { value: undefined },
    clock: {
      value: {
        nowNs: () => 5_000_000_000n + clock.nowNs() + (driftNs += 37n),
        scheduler: {
          schedule: (work, delayMs, state) =>
            clock.scheduler.schedule(work, delayMs * (++timers % 2 ? 0.6 : 1.7), state),
        },
      },
    },
  });
  const recording = recordBus(jittery, path, 'skylake');
  const use = counting(TURNS, '10ms');
  const expected = use(recording.bus, (span) => machine.advance(span));
  recording.close();
  expect(replayed(use)).toEqual(expected);
  expect(replayed((bus, wait) => [bus.pmi, use(bus, wait)])[0]).toBeUndefined();
});

execTest()('a run of stat on a host, under exec, is played back with the counts that it printed', () => {
  const trace = join(openly, 'host.jsonl');
  const request = `--machine host -j -C 0 -e ${TURNS.events} --duration 20ms --trace ${trace}`.split(' ');
  const { status, out } = exec('--machine skylake', [process.execPath, builtCommand, 'stat', ...request]);
  expect([status, out.length]).toEqual([0, TURNS.events.length]);
  const counts = replayed((bus, wait) => {
    const measurement = openDriver(bus).start({ events: TURNS.events, cpus: [0], duration: '20ms' });
    measurement.lap();
    wait();
    const lap = measurement.lap();
    measurement.stop();
    return lap.counts;
  }, trace);
  expect(counts.map(({ value }) => `${value}`)).toEqual(out.map((line) => JSON.parse(line)['counter-value']));
});

describe('a driver that differs', () => {
  const driver = (control, reads) => (bus, wait) => {
    bus.writeMsr(0, 0xc0010200, control);
    wait('1ms');
    return Array.from({ length: reads }, () => bus.readMsr(0, 0xc0010201));
  };
  beforeEach(() => recorded('zen5', {}, driver(0x430076, 2)));

  test('is told of the first access that does', () => {
    expect(replayed(driver(0x430076n, 2))).toEqual([3_000_000n, 3_000_000n]);
    expect(mismatchOf(driver(0x410076, 2))).toEqual({
      name: 'ReplayMismatch',
      message:
        "FILE:2: access 1 differs: the trace has 'wrmsr -p 0 0xc0010200 0x430076', and the driver made 'wrmsr -p 0 0xc0010200 0x410076'",
      line: 2,
      expected: 'wrmsr -p 0 0xc0010200 0x430076',
      actual: 'wrmsr -p 0 0xc0010200 0x410076',
    });
  });

  test('is told of accesses that are left over, and of one too many', () => {
    expect(mismatchOf(driver(0x430076, 0)).message).toBe(
      "FILE:3: the driver stopped after 1 of the trace's 3 accesses, before 'rdmsr -p 0 0xc0010201'",
    );
    expect(mismatchOf(driver(0x430076, 3))).toMatchObject({
      line: undefined,
      message: expect.stringMatching(/access 4 differs: the trace has ended/),
    });
  });

  test('cannot hide it by catching the error', () => {
    const careless = (bus, wait) => {
      expect(() => bus.readMsr(1, 0x10)).toThrow(ReplayMismatch);
      expect(() => driver(0x430076, 2)(bus, wait)).toThrow(/made 'rdmsr -p 1 0x10'/);
    };
    expect(mismatchOf(careless)).toMatchObject({ line: 2, actual: 'rdmsr -p 1 0x10' });
  });

  test('may ask about the machine in any order', () => {
    const curious = (bus, wait) => [bus.onlineCpus().length, bus.cpuid(3, 0).ebx, driver(0x430076, 2)(bus, wait)];
    expect(replayed(curious).slice(0, 2)).toEqual([32, Buffer.from('Auth').readUInt32LE()]);
  });
});

test("a difference in an interrupt's handler comes out of advance", () => {
  const driver = (address) => (bus, wait) => {
    bus.pmi.subscribe(({ cpu }) => bus.readMsr(cpu, address));
    bus.writeMsr(0, 0xc0010201, 2n ** 48n - 3000n);
    bus.writeMsr(0, 0xc0010200, 0x530076);
    wait('1ms');
  };
  recorded('zen5', {}, driver(0xc0000300));
  expect(mismatchOf(driver(0x10))).toMatchObject({ line: 5, expected: 'rdmsr -p 0 0xc0000300' });
});

test("a kernel's log is played without the kernel's own MSRs", () => {
  const driver = (bus, wait, replay) => {
    for (const [address, value] of [
      [0xc1, 0],
      [0x186, 0x4300c0],
      [0x38f, 1],
    ])
      bus.writeMsr(2, address, value);
    const start = bus.clock.nowNs();
    wait();
    const result = [replay.rdpmc(2, 0), bus.clock.nowNs() - start];
    bus.writeMsr(2, 0x186, 0);
    return result;
  };
  expect(replayed(driver, samplePath('ftrace.txt'), { machine: 'haswell' })).toEqual([500_000_000n, 100_000_000n]);
  expect(() => replayTrace(samplePath('ftrace.txt'))).toThrow(/does not say what it was recorded on/);
});

test('an access fails as it did, and a cut is reported', () => {
  const use = (bus) =>
    expect(() => bus.readMsr(0, 0x38f)).toThrow(expect.objectContaining({ constructor: BusError, code: 'EIO' }));
  recorded('zen5', {}, use);
  const cut = save('cut', `${readFileSync(path, 'utf8')}{"ns":`);
  expect(replayed((bus, _, replay) => (use(bus), replay), cut).warnings).toEqual([
    expect.stringMatching(/:4: the trace is cut off/),
  ]);
});

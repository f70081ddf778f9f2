import { DriverError, openDriver } from '../../index';
import { boxOf, byRank, everywhere, eventOf, oneOfEach, rig, UNFREEZE_ALL } from '../conformance/skylake-sp/rig';
import { upTo } from '../support/numbers';
import { startSampling, watch } from './rig';
import { dump, isRunning } from './server-scenarios';

const small = { sockets: 1, chas: 1, dimms: 2, per_socket: [] };
const smallSockets = [
  { buses: [0, 0x17, 0x3a, 0x5d], segment: 0, chas: 1, trained_links: [], dimms: [0, 1], cpus: [0] },
];
const [READS, TRANSITIONS] = ['UNC_M_RPQ_INSERTS', 'UNC_P_CORE_TRANSITION_CYCLES'];

test.each(oneOfEach.filter(({ unit }) => unit !== 'cha'))(
  '$name gives a sample at the end of each period, on a CPU of its socket',
  (box) => {
    const { machine, bus, run, read, open } = rig(everywhere(4));
    const event = eventOf(box, box.name);
    const { sampling, samples } = startSampling(bus, { events: event, period: 1000, cpus: [6] });
    run(800);
    expect(samples).toEqual(
      [1n, 2n, 3n].map((n) => ({ event, cpu: 4, box: `${box.name}@S1`, timeNs: 250n * n, count: 1000n * n })),
    );
    expect(sampling.stop()).toMatchObject([{ samples: 3n, value: 3200n }]);
    expect([read(0x700, 4), read(0x701, 4), open(box, 1).status(), isRunning(machine, 4)]).toEqual([0n, 0n, 0n, true]);
  },
);

test.each(['uncore_ubox/event=0xff/', 'uncore_imc_4/event=0xff/'])('the clock %s is sampled too', (events) => {
  const { bus, run } = rig();
  const { samples } = startSampling(bus, { events, period: 300, cpus: [0] });
  run(1000);
  expect(samples.map(({ timeNs }) => timeNs)).toEqual([300n, 600n, 900n]);
});

test('channels that share a global bit each give their own samples', () => {
  const { bus, run } = rig(byRank);
  const { samples } = startSampling(bus, { events: READS, period: 600 });
  run(1200);
  for (const socket of [0, 1])
    expect(upTo(6).map((n) => samples.filter(({ box }) => box === `uncore_imc_${n}@S${socket}`).length)).toEqual([
      2, 4, 6, 8, 10, 12,
    ]);
});

test('the handler clears every status bit before it unfreezes the socket', () => {
  const { machine, read, run, open } = rig(everywhere(1), small);
  const pending = [];
  const after = ({ address, value }) => {
    if (address === 0x700 && value !== undefined && value & UNFREEZE_ALL)
      pending.push(read(0x701) | open(boxOf('imc', 1)).status() | read(0x716));
  };
  const { samples } = startSampling(watch(machine.bus, { after }).bus, { events: [READS, TRANSITIONS], period: 100 });
  run(100);
  expect([samples.length, new Set(pending)]).toEqual([3, new Set([0n])]);
});

test.each([false, true])('core and uncore events are sampled together, with freeze %s', (freeze) => {
  const { machine, bus, run } = rig({ ipc: 2, ...everywhere(3) }, small);
  const events = ['instructions', TRANSITIONS];
  const { sampling, samples } = startSampling(bus, { events, period: 600, cpus: [0, 1], freeze });
  run(1250);
  const times = (event, cpu) =>
    samples.filter((each) => each.event === event && each.cpu === cpu).map((each) => each.timeNs);
  const every = (step, count) => upTo(count).map((n) => BigInt(step * (n + 1)));
  expect([times(events[0], 0), times(events[0], 1), times(events[1], 0)]).toEqual([
    every(300, 4),
    every(300, 4),
    every(200, 6),
  ]);
  expect(sampling.stop().map(({ value }) => value)).toEqual([5000n, 3750n]);
  expect(isRunning(machine, 0)).toBe(true);
});

test('a socket whose cores sleep, or whose first is offline, is sampled all the same', () => {
  const { bus, run } = rig({ cpus: 'none', ...everywhere(1) }, { offline: [4, 12, 5] });
  const { samples } = startSampling(bus, { events: TRANSITIONS, period: 400, cpus: [7] });
  run(1000);
  expect(samples.map(({ cpu, timeNs }) => [cpu, timeNs])).toEqual([
    [6, 400n],
    [6, 800n],
  ]);
});

test.each([
  [['uncore_iio_5/event=0xf/'], /no bit in the global status/],
  [['UNC_CHA_TOR_INSERTS.IA_MISS_DRD', 'UNC_CHA_TOR_INSERTS.IA_MISS_RFO'], /cannot take turns/],
  [['UNC_CHA_CLOCKTICKS'], /no documented bit for interrupts/],
])('%j is refused before any write', (events, message) => {
  const { bus, writes } = watch(rig().bus);
  const start = () => openDriver(bus).sample({ events, period: 100 });
  expect(start).toThrow(DriverError);
  expect(start).toThrow(message);
  expect(writes()).toEqual([]);
});

test('whichever access of the handler fails, the socket is restored and left running', () => {
  const attempt = (failAt) => {
    const { machine, run, read } = rig({ events: { [READS]: 1 } }, { ...small, cores: 1, smt: false });
    const before = dump(machine.bus, smallSockets);
    const { bus, accesses } = watch(machine.bus, { failAt });
    const { sampling } = startSampling(bus, { events: 'uncore_imc_1/event=0x10/', period: 100 });
    const first = accesses.length;
    run(150);
    const last = accesses.length;
    if (failAt >= 0) expect(() => sampling.stop()).toThrow('injected');
    else sampling.stop();
    expect([dump(machine.bus, smallSockets), read(0x701), isRunning(machine, 0)]).toEqual([before, 0n, true]);
    return upTo(last).slice(first);
  };
  const inHandler = attempt(-1);
  expect(inHandler.length).toBeGreaterThan(10);
  inHandler.forEach(attempt);
});

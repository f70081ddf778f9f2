import fc from 'fast-check';
import { openDriver } from '../../index';
import { eventOf } from '../conformance/skylake-sp/rig';
import { sum } from '../support/numbers';
import { fewerRuns, measure, watch } from './rig';
import { boxesIn, build, dump, isRunning, plainEvents, registersOf, scenarios } from './server-scenarios';

/** Events that follow from the traffic, and so differ from socket to socket. Some need a filter or a high dword. */
const traffic = {
  'UNC_M_CAS_COUNT.RD': 'imc',
  'UNC_CHA_TOR_INSERTS.IA_MISS_DRD': 'cha',
  'UNC_CHA_LLC_LOOKUP.DATA_READ': 'cha',
  'UNC_UPI_TxL_BASIC_HDR_MATCH.REQ': 'upi',
  'UNC_M2M_PKT_MATCH.MESH': 'm2m',
};
const events = [...plainEvents, ...Object.keys(traffic), 'uncore_imc/event=0xff/', 'uncore_ubox/event=0xff/'];

/** The writes that are to no counter register of a working box in these sockets. */
function strays(writes, sockets) {
  const allowed = new Set([
    ...sockets.flatMap(boxesIn).flatMap((box) => [...registersOf(box), box.status].map((at) => `${box.owner}/${at}`)),
    ...sockets.flatMap(({ cpus }) => [0x701, 0x390, 0x834].map((at) => `${cpus[0]}/${at}`)),
  ]);
  return writes.filter(({ cpu, address, name, offset }) => !allowed.has(`${name ?? cpu}/${offset ?? address}`));
}

test('on any topology and from any start, each box has its exact count, and is put back', () => {
  fc.assert(
    fc.property(scenarios, fc.oneof(fc.bigInt(1n, 10n ** 7n), fc.bigInt(1n, 3n * 10n ** 11n)), (scenario, ns) => {
      const { machine, sockets, measured, cpus } = build(scenario);
      const before = dump(machine.bus, sockets);
      const { bus, writes } = watch(machine.bus);
      const { counts } = measure(machine, { events, cpus, per: 'box' }, { ns }, bus);

      const expected = (event) =>
        measured.flatMap((socket) =>
          boxesIn(socket).flatMap((box) => {
            const name = sockets.length > 1 ? `${box.name}@S${socket.id}` : box.name;
            if (event === eventOf(box)) return [[name, socket.cpus[0], BigInt(box.rank + 1) * ns]];
            if (event === `uncore_${box.unit}/event=0xff/`) return [[name, socket.cpus[0], ns]];
            return traffic[event] === box.unit ? [[name, socket.cpus[0], machine.trueCount(event, { box: name })]] : [];
          }),
        );
      for (const event of events) {
        const lines = counts.filter((line) => line.event === event && line.status !== 'not supported');
        const found = lines.map(({ location, value }) => [location.label, location.cpus.at(0), value]);
        const firstMeasured = (cpu) => cpus?.[measured.findIndex((socket) => socket.cpus[0] === cpu)] ?? cpu;
        expect(found).toEqual(expected(event).map(([name, cpu, value]) => [name, firstMeasured(cpu), value]));
      }
      expect(strays(writes(), measured)).toEqual([]);
      expect(dump(machine.bus, sockets)).toEqual(before);
    }),
    fewerRuns(6),
  );
});

test("a socket's line is the sum of its own boxes", () => {
  fc.assert(
    fc.property(scenarios, (scenario) => {
      const { machine, measured, cpus } = build(scenario);
      const { counts } = measure(
        machine,
        { events: [plainEvents[2], 'UNC_M_CAS_COUNT.RD'], cpus, per: 'socket' },
        '1ms',
      );
      const chas = measured.map(({ chas }) => BigInt((chas * (chas + 1)) / 2) * 1_000_000n);
      const reads = measured.map((socket) => machine.trueCount('UNC_M_CAS_COUNT.RD', { cpus: socket.cpus }));
      expect(counts.map(({ location, value }) => [location.label, location.scope, value])).toEqual(
        [chas, reads].flatMap((values) => values.map((value, n) => [`S${measured[n].id}`, 'socket', value])),
      );
    }),
    fewerRuns(10),
  );
});

test('whichever access fails, the error comes out and everything is put back', () => {
  const multiplexed = [...events, 'UNC_CHA_TOR_INSERTS.IA_MISS_RFO'];
  fc.assert(
    fc.property(scenarios, fc.nat(), (scenario, n) => {
      const attempt = (failAt) => {
        const { machine, sockets, measured, cpus } = build(scenario);
        const before = dump(machine.bus, sockets);
        const { bus, accesses, writes } = watch(machine.bus, { failAt });
        let [error, beforeRestoring] = [undefined, 0];
        try {
          const measurement = openDriver(bus).start({ events: multiplexed, cpus });
          machine.advance('1500us');
          beforeRestoring = accesses.length;
          measurement.stop();
        } catch (thrown) {
          error = thrown.message;
        }
        expect(dump(machine.bus, sockets)).toEqual(before);
        expect(strays(writes(), measured)).toEqual([]);
        return { error, beforeRestoring, total: accesses.length };
      };
      const { total, beforeRestoring } = attempt(-1);
      const { error } = attempt(n % total);
      // A write that fails while the machine is being restored is tried again.
      expect(n % total < beforeRestoring ? ['injected (EIO)'] : ['injected (EIO)', undefined]).toContain(error);
    }),
    fewerRuns(10),
  );
});

test('sampling every box at once loses no event, and leaves each socket running', () => {
  // The sixth stack has no bit in the global status, and a CHA none for interrupts.
  const sampled = plainEvents.filter((event) => !/iio|irp|cha/.test(event));
  fc.assert(
    fc.property(scenarios, fc.bigInt(1n, 10n ** 9n), (scenario, period) => {
      const { machine, sockets, measured, cpus } = build(scenario);
      const present = (event) => measured.flatMap(boxesIn).filter((box) => eventOf(box) === event);
      const wanted = sampled.filter((event) => present(event).length > 0);
      const before = dump(machine.bus, sockets);
      const { bus, writes } = watch(machine.bus);
      const sampling = openDriver(bus).sample({ events: wanted, period, cpus });
      let delivered = 0n;
      sampling.samples.subscribe(() => delivered++);
      const ns = (period * 2n) / BigInt(Math.max(6, ...measured.map(({ chas }) => 2 * chas))) + 1n;
      machine.advance({ ns });
      const onTime = delivered;

      const counts = wanted.map((event) => present(event).map(({ rank }) => BigInt(rank + 1) * ns));
      const samples = counts.map((each) => sum(each.map((count) => count / period)));
      expect(sampling.stop().map((total) => [total.value, total.samples])).toEqual(
        counts.map((each, n) => [sum(each), samples[n]]),
      );
      expect(onTime).toBe(sum(samples));
      expect(strays(writes(), measured)).toEqual([]);
      expect(dump(machine.bus, sockets)).toEqual(before);
      expect(measured.filter((socket) => !isRunning(machine, socket.cpus[0]))).toEqual([]);
    }),
    fewerRuns(6),
  );
});

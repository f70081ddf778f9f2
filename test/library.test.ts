import { createMachine, encodeEvent, openDriver } from '../index';

test('the library example', () => {
  const machine = createMachine('zen5', { workload: { ipc: 1.5 }, seed: 1 });
  machine.bus.writeMsr(0, 0xc0010200, 0x4300c0n);
  expect(machine.bus.readMsr(0, 0xc0010201)).toBe(0n);

  const measurement = openDriver(machine.bus).start({ events: ['instructions'], metrics: ['ipc'], cpus: [0] });
  machine.advance('1s');
  const { counts, metrics } = measurement.stop();
  expect(counts[0].value).toBe(4_500_000_000n);
  expect(metrics[0]).toMatchObject({ metric: 'ipc', value: 1.5 });

  machine.advance({ cycles: 1000n });
  expect(machine.bus.readMsr(0, 0xc0010201)).toBe(4_500_001_500n);
  expect(encodeEvent('zen5', 'de_no_dispatch_per_slot.no_ops_from_frontend').config).toBe(0x1000001a0n);
  expect(encodeEvent('skylake', 'L2_RQSTS.MISS').config).toBe(0x3f24n);
});

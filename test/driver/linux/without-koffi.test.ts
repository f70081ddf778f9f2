import { openDriver } from '../../../driver/driver';
import { LinuxHost } from '../../../driver/linux/host';
import { mapPage } from '../../../driver/linux/memory-map';
import { mockLinux, small } from './mock-linux';

jest.mock('koffi', () => {
  throw new Error('Cannot find module');
});

test('without koffi, all but the client memory controller is counted', () => {
  const system = mockLinux(small.skylake, { map: mapPage });
  const host = new LinuxHost(system);
  const measurement = openDriver(host.bus).start({ events: 'cycles,UNC_CLOCK.SOCKET,uncore_imc/data_reads/' });
  system.machine.advance('1ms');
  expect(measurement.stop().counts).toMatchObject([
    { value: 8_000_000n },
    { value: 3_200_000n },
    { value: undefined, reason: expect.stringContaining("run 'npm install koffi' (ENOENT)") },
  ]);
  host.close();
});

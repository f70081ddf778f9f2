import { join } from 'node:path';
import type { SimulatedMachine } from '../../../sim';
import { ints } from '../abi/bytes';
import { deviceNumbers } from '../abi/device-numbers';
import { Errno } from '../abi/errno';
import type { MachineFile, MachineFiles } from '../machine-files';
import type { VirtualFile } from '../virtual-file';
import { MemoryFile } from './memory';
import { cpuidFile, msrFile } from './msr';
import { MsrSafe } from './msr-safe';

const WRITE_POLICIES = ['on', 'off', 'default'];
const NO_LATENCY_LIMIT = 2_000_000_000;

const named = (file: VirtualFile): [string, MachineFile] => [file.name, { virtual: file }];

/** Tools read and lower the limit on a CPU's time to wake up. The model's CPUs wake at once, so it has no effect. */
const wakeUpLatency: VirtualFile = {
  name: '/dev/cpu_dma_latency',
  device: [deviceNumbers.misc, 125],
  read: (_task, bytes, position) => ints(NO_LATENCY_LIMIT).subarray(Number(position), Number(position) + bytes),
  write: (_task, data) => data.length,
};

/** The register devices in /dev, and the msr module's `allow_writes` parameter. */
export function* deviceFiles(machine: SimulatedMachine, folder: string): MachineFiles {
  const { bus, faults, spec } = machine;
  const msrSafe = new MsrSafe(machine, join(folder, 'allowlist'));
  let policy = 'default';
  const write = (text: string): void => {
    if (!WRITE_POLICIES.includes(text.trim())) throw new Errno('EINVAL');
    policy = text.trim();
  };
  yield ['/sys/module/msr/parameters/allow_writes', { read: () => `${policy}\n`, write }];
  yield named(new MemoryFile(machine));
  yield named(wakeUpLatency);
  yield* msrSafe.sharedFiles().map(named);
  for (const { id } of spec.online) {
    // An allowlist means that the user must go through msr-safe, and may not open the plain msr device.
    const msr = { ...msrFile(id, bus, () => policy !== 'off'), isForbidden: faults.allowlist !== undefined };
    yield [`/dev/cpu/${id}`, { exists: () => !faults.offline.includes(id), file: { directory: () => [] } }];
    yield* [msr, msrSafe.fileOf(id), cpuidFile(id, bus)].map(named);
  }
}

import { constants } from 'node:fs';
import { join } from 'node:path';
import type { SimulatedMachine } from '../../../sim/machine';
import type { Call, Outcome, Rule } from '../../exec/call';
import { calls } from '../../exec/call-numbers';
import { Errno, failure } from '../errno';
import { deviceNumbers, splitDevice } from '../../exec/files/host-guard';
import type { ServedFile } from '../../exec/files/served-file';
import type { TreeFile, TreeFiles } from '../../exec/files/tree';
import { MemoryFile } from './memory';
import { cpuidFile, msrFile } from './msr';
import { MsrSafe } from './msr-safe';

const WRITE_POLICIES = ['on', 'off', 'default'];

const named = (served: ServedFile): [string, TreeFile] => [served.name, { served }];

/** The register devices in /dev, and the switch that their module has. */
export function* deviceFiles(machine: SimulatedMachine, folder: string): TreeFiles {
  const { bus, faults, spec } = machine;
  const msrSafe = new MsrSafe(machine, join(folder, 'allowlist'));
  let policy = 'default';
  const write = (text: string): void => {
    if (!WRITE_POLICIES.includes(text.trim())) throw new Errno('EINVAL');
    policy = text.trim();
  };
  yield ['/sys/module/msr/parameters/allow_writes', { read: () => `${policy}\n`, write }];
  yield named(new MemoryFile(machine));
  yield* msrSafe.sharedFiles().map(named);
  for (const { id } of spec.online) {
    // Where there is an allowlist, it is there because the user may not open this.
    const msr = { ...msrFile(id, bus, () => policy !== 'off'), isForbidden: faults.allowlist !== undefined };
    yield [`/dev/cpu/${id}`, { exists: () => !faults.offline.includes(id), file: { sealed: true } }];
    yield* [msr, msrSafe.fileOf(id), cpuidFile(id, bus)].map(named);
  }
}

/** A program that finds no file for a CPU may make its own. It cannot, but it learns whether there is such a CPU. */
export function nodeRules({ faults }: SimulatedMachine): Rule[] {
  function make(call: Call, modeAt: number): Outcome {
    const [major, cpu] = splitDevice(call.int(modeAt + 1));
    const isCpuDevice = major === deviceNumbers.msr || major === deviceNumbers.cpuid;
    if ((call.int(modeAt) & constants.S_IFMT) !== constants.S_IFCHR || !isCpuDevice) return undefined;
    return failure(faults.bus.onlineCpus().includes(cpu) ? 'EPERM' : 'ENXIO');
  }
  // These come before the rules that redirect the paths, and so must ask for them.
  return [
    { call: calls.mknod, paths: [[0]], serve: (call) => make(call, 1) },
    { call: calls.mknodat, paths: [[1, 0]], serve: (call) => make(call, 2) },
  ];
}

import { constants } from 'node:fs';
import type { SimulatedMachine } from '../../../sim';
import { deviceNumbers, splitDevice } from '../../kernel/abi/device-numbers';
import { failure } from '../../kernel/abi/errno';
import type { Syscall, SyscallOutcome, SyscallRule } from '../syscalls/syscall';

/** A program may try to create a missing /dev/cpu file. That fails, with an error that says whether the CPU exists. */
export function mknodRules({ faults }: SimulatedMachine): SyscallRule[] {
  function make(call: Syscall, modeAt: number): SyscallOutcome {
    const [major, cpu] = splitDevice(call.int(modeAt + 1));
    const isCpuDevice = major === deviceNumbers.msr || major === deviceNumbers.cpuid;
    if ((call.int(modeAt) & constants.S_IFMT) !== constants.S_IFCHR || !isCpuDevice) return undefined;
    return failure(faults.bus.onlineCpus().includes(cpu) ? 'EPERM' : 'ENXIO');
  }
  // The supervisor reads only the paths that the first matching rule names, and `pathRules` need them afterwards.
  return [
    { call: 'mknod', paths: [[0]], handle: (call) => make(call, 1) },
    { call: 'mknodat', paths: [[1, 0]], handle: (call) => make(call, 2) },
  ];
}

import { openFlags } from '../../kernel/abi/flags';
import type { SyscallName } from '../../kernel/abi/syscall-numbers';
import type { Subsystem } from '../../kernel/subsystem';
import type { AnonymousFiles } from '../files/anonymous-files';
import type { SyscallRule } from './syscall';

/** Turns a subsystem's system calls into rules. */
export const subsystemRules = ({ calls = {} }: Subsystem, anonymousFiles: AnonymousFiles): SyscallRule[] =>
  Object.entries(calls).map(([name, handler]) => ({
    call: name as SyscallName,
    handle({ task, args }) {
      const result = handler(task, args);
      if (typeof result !== 'object') return result;
      return anonymousFiles.open(result.open, result.closeOnExec ? openFlags.closeOnExec : 0);
    },
  }));

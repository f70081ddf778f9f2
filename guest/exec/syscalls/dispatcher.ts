import { constants } from 'node:os';
import { cached, groupBy } from '../../../base/collections';
import { cString } from '../../kernel/abi/bytes';
import { failure, failureFor } from '../../kernel/abi/errno';
import { type SyscallName, syscallNumbers } from '../../kernel/abi/syscall-numbers';
import type { Channel } from '../channel/channel';
import { CommandKind, encodeRule, FilterAction, type FilterRule, resumeFlags } from '../channel/protocol';
import { ARGUMENT_REGISTERS, UserRegs } from '../channel/user-regs';
import type { Tracee } from '../tasks';
import type { ScratchMemory } from './scratch-memory';
import { type ForwardedCall, Syscall, type SyscallOutcome, type SyscallRule } from './syscall';

const SYSCALL_INSTRUCTION_BYTES = 2;
const NO_CALL = -1;

function filterRule({ call, handle, always, ...rest }: SyscallRule): FilterRule {
  const rule = { ...rest, call: syscallNumbers[call] };
  if (typeof handle === 'function')
    return {
      ...rule,
      action: rule.descriptors && !always ? FilterAction.ReportIfWatched : FilterAction.Report,
      error: 0,
    };
  if (handle === 'host') return { ...rule, action: FilterAction.Allow, error: 0 };
  return { ...rule, action: FilterAction.Refuse, error: handle === 'success' ? 0 : constants.errno[handle] };
}

function attempt<T>(action: () => T): T | bigint {
  try {
    return action();
  } catch (error) {
    return failureFor(error);
  }
}

const frameOf = ({ name, registers }: Syscall): string => `${name} ${registers.get('rsp')}`;

/** Makes a task that is returning from a call enter that call again. */
const repeat = (name: SyscallName, registers: UserRegs): UserRegs =>
  registers.set('rax', syscallNumbers[name]).add('rip', -SYSCALL_INSTRUCTION_BYTES);

/** Adds the call's `onSuccess` to a call that goes to the host kernel. */
function observed({ onSuccess }: Syscall, outcome: SyscallOutcome): SyscallOutcome {
  if (!onSuccess || (outcome !== undefined && typeof outcome !== 'object')) return outcome;
  const after = (hostResult: bigint): SyscallOutcome => {
    const result = outcome?.after?.(hostResult) ?? hostResult;
    if (typeof result !== 'object' && result >= 0) onSuccess(BigInt(result));
    return result;
  };
  return { ...outcome, after };
}

/** Applies the rules to each system call that the supervisor reports, and resumes the task. */
export class SyscallDispatcher {
  private readonly byCall: ReadonlyMap<SyscallName, readonly SyscallRule[]>;
  private readonly returns = new WeakMap<Tracee, (registers: UserRegs) => void>();
  /** The further call that a task is about to make, by `frameOf`, since a signal handler may run first. */
  private readonly continuations = new WeakMap<Tracee, Map<string, ForwardedCall>>();

  constructor(
    private readonly channel: Channel,
    private readonly scratch: ScratchMemory,
    private readonly rules: readonly SyscallRule[],
  ) {
    this.byCall = groupBy(rules, ({ call }) => call);
  }

  /** Starts the program. Calls on a descriptor are reported if its path starts with one of the `watched` prefixes. */
  launch(watched: readonly string[]): number {
    const payload = Buffer.concat([...this.rules.map(filterRule).map(encodeRule), ...watched.map(cString)]);
    return this.channel.ask(CommandKind.Launch, 0, this.rules.length, 0, payload).tid;
  }

  handle(task: Tracee, payload: Buffer): void {
    const call = new Syscall(task, payload);
    if (this.scratch.of(task) === undefined) return this.mapScratchFirst(call);
    const outcome =
      this.takeContinuation(call) ??
      observed(
        call,
        attempt(() => this.outcomeOf(call)),
      );
    if (outcome === undefined) return this.channel.send(CommandKind.Resume, task.tid, 0);
    if (typeof outcome === 'object') return this.forward(call, outcome);
    this.finish(task, call.registers.set('orig_rax', NO_CALL).set('rax', outcome));
  }

  returned(task: Tracee, payload: Buffer): void {
    const registers = new UserRegs(payload);
    this.returns.get(task)?.(registers);
    this.finish(task, registers);
  }

  private takeContinuation(call: Syscall): ForwardedCall | undefined {
    const pending = this.continuations.get(call.task);
    const next = pending?.get(frameOf(call));
    pending?.delete(frameOf(call));
    return next;
  }

  private outcomeOf(call: Syscall): SyscallOutcome {
    for (const { when, handle } of this.byCall.get(call.name) ?? []) {
      if (when && (call.arg(when[0]) & when[1]) === 0n) continue;
      if (handle === 'host') return undefined;
      const outcome = typeof handle === 'function' ? handle(call) : handle === 'success' ? 0 : failure(handle);
      if (outcome !== undefined) return outcome;
    }
    return undefined;
  }

  /** Replaces the task's call with an mmap of scratch memory, and then makes the task repeat its own call. */
  private mapScratchFirst(call: Syscall): void {
    const mmap = this.scratch.mapFor(call.task);
    this.forward(call, mmap);
    this.returns.set(call.task, (registers) => {
      mmap.after?.(BigInt.asIntN(64, registers.get('rax')));
      repeat(call.name, registers);
    });
  }

  private forward(call: Syscall, { name, args = {}, ownerAt = 0n, after }: ForwardedCall): void {
    const { task, registers } = call;
    let free = this.scratch.of(task) ?? 0n;
    if (name) registers.set('orig_rax', syscallNumbers[name]);
    ARGUMENT_REGISTERS.forEach((register, index) => {
      const value = args[index];
      if (value !== undefined) registers.set(register, typeof value === 'object' ? free : value);
      if (typeof value !== 'object') return;
      task.write(free, value);
      free += BigInt(value.length);
    });
    if (after)
      this.returns.set(task, (returned) => {
        const result = BigInt.asIntN(64, returned.get('rax'));
        const outcome = attempt(() => after(result)) ?? result;
        if (typeof outcome !== 'object') return void returned.set('rax', outcome);
        cached(this.continuations, task, () => new Map<string, ForwardedCall>()).set(frameOf(call), outcome);
        repeat(call.name, returned);
      });
    const flags = resumeFlags.restoreCall | (after ? resumeFlags.reportReturn : 0);
    this.channel.send(CommandKind.Resume, task.tid, flags, ownerAt, registers.bytes);
  }

  private finish(task: Tracee, registers: UserRegs): void {
    this.channel.send(CommandKind.Resume, task.tid, resumeFlags.hasResult, 0, registers.bytes);
  }
}

import { constants } from 'node:os';
import { groupBy } from '../../base/collections';
import { Call, type Outcome, type Passage, type Rule } from './call';
import { cString } from './channel/bytes';
import type { Channel } from './channel/channel';
import { Action, Command, encodeRule, type FilterRule, resumeFlags } from './channel/protocol';
import { ARGUMENT_REGISTERS, Registers } from './channel/registers';
import { failure, failureFor } from '../kernel/errno';
import type { Scratch } from './scratch';
import type { Thread } from './tasks';

const SYSCALL_INSTRUCTION_BYTES = 2;
const NO_CALL = -1;

function filterRule({ serve, always, ...rule }: Rule): FilterRule {
  if (typeof serve === 'function')
    return { ...rule, action: rule.descriptors && !always ? Action.ReportIfWatched : Action.Report, error: 0 };
  if (serve === 'host') return { ...rule, action: Action.Allow, error: 0 };
  return { ...rule, action: Action.Refuse, error: serve === 'success' ? 0 : constants.errno[serve] };
}

function attempt<T>(action: () => T): T | bigint {
  try {
    return action();
  } catch (error) {
    return failureFor(error);
  }
}

/** Serves system calls by rules. */
export class Dispatch {
  private readonly byCall: ReadonlyMap<number, readonly Rule[]>;
  private readonly returns = new WeakMap<Thread, (registers: Registers) => void>();

  constructor(
    private readonly channel: Channel,
    private readonly scratch: Scratch,
    private readonly rules: readonly Rule[],
  ) {
    this.byCall = groupBy(rules, ({ call }) => call);
  }

  /** Starts the program. `watched` are the beginnings of the paths whose descriptors we must hear of. */
  launch(watched: readonly string[]): number {
    const payload = Buffer.concat([...this.rules.map(filterRule).map(encodeRule), ...watched.map(cString)]);
    return this.channel.ask(Command.Launch, 0, this.rules.length, 0, payload).tid;
  }

  serve(task: Thread, payload: Buffer): void {
    const call = new Call(task, payload);
    if (this.scratch.of(task) === undefined) return this.mapScratchFirst(call);
    const outcome = attempt(() => this.outcomeOf(call));
    if (outcome === undefined) return this.channel.send(Command.Resume, task.tid, 0);
    if (typeof outcome === 'object') return this.pass(call, outcome);
    this.finish(task, call.registers.set('call', NO_CALL).set('rax', outcome));
  }

  returned(task: Thread, payload: Buffer): void {
    const registers = new Registers(payload);
    this.returns.get(task)?.(registers);
    this.finish(task, registers);
  }

  private outcomeOf(call: Call): Outcome {
    for (const { when, serve } of this.byCall.get(call.number) ?? []) {
      if (when && (call.arg(when[0]) & when[1]) === 0n) continue;
      if (serve === 'host') return undefined;
      const outcome = typeof serve === 'function' ? serve(call) : serve === 'success' ? 0 : failure(serve);
      if (outcome !== undefined) return outcome;
    }
    return undefined;
  }

  /** The task makes our call, and then its own again. */
  private mapScratchFirst(call: Call): void {
    const passage = this.scratch.mapFor(call.task);
    this.pass(call, passage);
    this.returns.set(call.task, (registers) => {
      passage.after?.(BigInt.asIntN(64, registers.get('rax')));
      registers.set('rax', call.number).add('rip', -SYSCALL_INSTRUCTION_BYTES);
    });
  }

  private pass({ task, registers }: Call, { number, args = {}, ownerAt = 0n, after }: Passage): void {
    let free = this.scratch.of(task) ?? 0n;
    if (number !== undefined) registers.set('call', number);
    ARGUMENT_REGISTERS.forEach((name, index) => {
      const value = args[index];
      if (value !== undefined) registers.set(name, typeof value === 'object' ? free : value);
      if (typeof value !== 'object') return;
      task.write(free, value);
      free += BigInt(value.length);
    });
    if (after)
      this.returns.set(task, (returned) => {
        const result = BigInt.asIntN(64, returned.get('rax'));
        returned.set('rax', attempt(() => after(result)) ?? result);
      });
    const flags = resumeFlags.restoreCall | (after ? resumeFlags.reportReturn : 0);
    this.channel.send(Command.Resume, task.tid, flags, ownerAt, registers.bytes);
  }

  private finish(task: Thread, registers: Registers): void {
    this.channel.send(Command.Resume, task.tid, resumeFlags.hasResult, 0, registers.bytes);
  }
}

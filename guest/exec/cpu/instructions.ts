import { BusError } from '../../../pmu/bus/bus';
import { tsc } from '../../../pmu/x86';
import type { SimulatedMachine } from '../../../sim/machine';
import { low32 } from '../channel/bytes';
import type { Channel } from '../channel/channel';
import type { Registers } from '../channel/registers';
import type { Task } from '../../kernel/extension';
import { executable } from './features';
import { trapped } from './scan';

export type Trapped = keyof typeof trapped;

/** Linux puts the node above the CPU in TSC_AUX. */
const NODE_SHIFT = 12;

/** The instructions that the simulated CPU executes. */
export class Instructions {
  constructor(
    private readonly machine: SimulatedMachine,
    private readonly channel: Channel,
    private readonly allowsRdpmc: (task: Task) => boolean,
  ) {}

  /** Gives false for a #GP. */
  execute(name: Trapped, task: Task, registers: Registers): boolean {
    if (name === 'cpuid') {
      this.cpuid(task, registers);
    } else {
      const count =
        name === 'rdpmc' ? this.rdpmc(task, registers) : this.machine.registers.readMsr(task.cpu, tsc.address);
      if (count === undefined) return false;
      registers.set('rax', low32(count)).set('rdx', count >> 32n);
      if (name === 'rdtscp')
        registers.set('rcx', (this.machine.registers.cpu(task.cpu).socket << NODE_SHIFT) | task.cpu);
    }
    registers.add('rip', 1 + trapped[name].length);
    return true;
  }

  private cpuid({ cpu }: Task, registers: Registers): void {
    const [leaf, subleaf] = [low32(registers.get('rax')), low32(registers.get('rcx'))];
    let model;
    try {
      model = this.machine.bus.cpuid(cpu, leaf, subleaf);
    } catch (error) {
      // A device file can fail, but the instruction cannot.
      if (!(error instanceof BusError)) throw error;
      model = this.machine.registers.cpuid(cpu, leaf, subleaf);
    }
    const { eax, ebx, ecx, edx } = executable(model, leaf, subleaf, () => this.channel.hostCpuid(leaf, subleaf));
    registers
      .set('rax', eax >>> 0)
      .set('rbx', ebx >>> 0)
      .set('rcx', ecx >>> 0)
      .set('rdx', edx >>> 0);
  }

  private rdpmc(task: Task, registers: Registers): bigint | undefined {
    try {
      return this.allowsRdpmc(task) ? this.machine.rdpmc(task.cpu, low32(registers.get('rcx'))) : undefined;
    } catch (error) {
      if (error instanceof BusError) return undefined;
      throw error;
    }
  }
}

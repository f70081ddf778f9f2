import { BusError, type CpuidResult } from '../../../pmu/bus/bus';
import { tsc } from '../../../pmu/x86';
import type { SimulatedMachine } from '../../../sim';
import { low32 } from '../../kernel/abi/bytes';
import type { Task } from '../../kernel/task';
import type { Channel } from '../channel/channel';
import type { UserRegs } from '../channel/user-regs';
import { maskToEngine, maskToHost } from './features';
import { trapped } from './scan';

export type TrappedInstruction = keyof typeof trapped;

/** Linux stores the NUMA node in TSC_AUX, in the bits above the CPU number. */
const NODE_SHIFT = 12;

/** Executes CPUID, RDTSC, RDTSCP and RDPMC on the task's simulated CPU. */
export class InstructionEmulator {
  constructor(
    private readonly machine: SimulatedMachine,
    private readonly channel: Channel,
    private readonly allowsRdpmc: (task: Task) => boolean,
  ) {}

  /** Returns false if the instruction raises a #GP. */
  execute(name: TrappedInstruction, task: Task, registers: UserRegs): boolean {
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

  private cpuid({ cpu }: Task, registers: UserRegs): void {
    const [leaf, subleaf] = [low32(registers.get('rax')), low32(registers.get('rcx'))];
    let model;
    try {
      model = this.machine.bus.cpuid(cpu, leaf, subleaf);
    } catch (error) {
      // An injected fault can make /dev/cpu/N/cpuid fail, but the CPUID instruction never fails.
      if (!(error instanceof BusError)) throw error;
      model = this.machine.registers.cpuid(cpu, leaf, subleaf);
    }
    const executable = (): CpuidResult => {
      const host = this.channel.hostCpuid(leaf, subleaf);
      return this.machine.program ? maskToEngine(host, leaf, subleaf) : host;
    };
    const { eax, ebx, ecx, edx } = maskToHost(model, leaf, subleaf, executable);
    registers
      .set('rax', eax >>> 0)
      .set('rbx', ebx >>> 0)
      .set('rcx', ecx >>> 0)
      .set('rdx', edx >>> 0);
  }

  private rdpmc(task: Task, registers: UserRegs): bigint | undefined {
    try {
      return this.allowsRdpmc(task) ? this.machine.rdpmc(task.cpu, low32(registers.get('rcx'))) : undefined;
    } catch (error) {
      if (error instanceof BusError) return undefined;
      throw error;
    }
  }
}

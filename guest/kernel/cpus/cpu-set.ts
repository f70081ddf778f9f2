import { formatCpuList } from '../../../base/input/cpu-list';
import { bitsAt, hexDigits } from '../../../base/numbers';
import type { Cpu } from '../../../pmu/topology';
import type { SimulatedMachine } from '../../../sim';
import { type LiveFile, liveLine } from '../machine-files';

/** Prints a bitmap of `size` bits as Linux does: 32-bit words, highest first, the first with only the digits needed. */
export const formatMask = (members: readonly number[], size: number): string =>
  hexDigits(bitsAt(members), Math.ceil(size / 4)).replace(/\B(?=(.{8})+$)/g, ',');

/** A machine's CPUs. A CPU can go offline during a run, so the files that list CPUs are generated on each read. */
export class CpuSet {
  readonly all: readonly Cpu[];

  constructor(private readonly machine: SimulatedMachine) {
    this.all = machine.spec.cpus;
  }

  online(among: readonly Cpu[] = this.all): Cpu[] {
    const ids = new Set(this.machine.faults.bus.onlineCpus());
    return among.filter(({ id }) => ids.has(id));
  }

  isOnline(cpu: Cpu): boolean {
    return this.machine.faults.bus.onlineCpus().includes(cpu.id);
  }

  /** Two files that show which of `members` are online: one as a list, and one as a mask. */
  files(members: readonly Cpu[], listName: string, maskName: string): [name: string, file: LiveFile][] {
    const ids = (): number[] => this.online(members).map(({ id }) => id);
    return [
      [listName, liveLine(() => formatCpuList(ids()))],
      [maskName, liveLine(() => formatMask(ids(), this.all.length))],
    ];
  }
}

import { formatCpuList } from '../../../base/input/cpu-list';
import { hexDigits } from '../../../base/numbers';
import type { Cpu } from '../../../pmu/topology';
import type { SimulatedMachine } from '../../../sim';
import { type LiveFile, liveLine } from '../machine-files';

const WORD_BITS = 32;

/** Prints a bitmap of `size` bits as Linux does: 32-bit words, highest first, the first with only the digits needed. */
export function formatMask(members: readonly number[], size: number): string {
  const words = new Uint32Array(Math.ceil(size / WORD_BITS));
  for (const bit of members) words[bit >> 5] = (words[bit >> 5] ?? 0) | (1 << (bit % WORD_BITS));
  return [...words]
    .map((word, index) => hexDigits(word, Math.ceil(Math.min(WORD_BITS, size - index * WORD_BITS) / 4)))
    .reverse()
    .join();
}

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

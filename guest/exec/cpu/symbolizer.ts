import { readFileSync, statSync } from 'node:fs';
import { cached } from '../../../base/collections';
import { hex } from '../../../base/numbers';
import { pathBytes } from '../../kernel/abi/bytes';
import type { Kernel, Subsystem } from '../../kernel/subsystem';
import type { MemoryArea, Task } from '../../kernel/task';
import { Elf } from '../../kernel/abi/elf';

/** Where a CPU is executing. Names in square brackets stand for code that is in no file. */
export interface CodeLocation {
  /** The function's name or, in a stripped file, the address at which the function is linked. */
  readonly symbol: string;
  readonly file?: string;
  readonly address?: bigint;
}

const UNKNOWN = '[unknown]';

/** Names the function at an offset into a file. */
function namesIn(path: string): (offset: number) => string {
  try {
    const elf = statSync(pathBytes(path)).isFile() ? Elf.of(readFileSync(pathBytes(path))) : undefined;
    const symbols = elf?.symbols() ?? [];
    const names = new Map<number, string>();
    return (offset) =>
      cached(names, offset, () => {
        const segment = elf?.loaded.find((each) => offset >= each.offset && offset < each.offset + each.bytes);
        if (!elf || !segment) return UNKNOWN;
        const address = segment.address + offset - segment.offset;
        const [symbol, frame] = [symbols.findLast(({ start }) => start <= address), elf.functionBefore(address)];
        const start = frame && address < frame.end ? frame.start : undefined;
        // An assembler's label has no size. It reaches as far as the next symbol, or the next function without one.
        const isInside =
          symbol && (symbol.bytes > 0 ? address < symbol.start + symbol.bytes : symbol.start >= (start ?? 0));
        return isInside ? symbol.name : start === undefined ? UNKNOWN : hex(start);
      });
  } catch {
    // The file is deleted, unreadable or damaged.
    return () => UNKNOWN;
  }
}

/** Follows the code that each process maps, and names the function that a CPU is executing. */
export class Symbolizer implements Subsystem {
  /** By process. A later area hides any earlier one at the same addresses. */
  private readonly areas = new Map<number, readonly MemoryArea[]>();
  private readonly namesByFile = new Map<string, (offset: number) => string>();

  constructor(private readonly kernel: Kernel) {}

  started({ pid }: Task, parent: Task | undefined): void {
    this.areas.set(pid, (parent && this.areas.get(parent.pid)) ?? []);
  }

  executed({ pid }: Task): void {
    this.areas.set(pid, []);
  }

  wantsMappings(_: Task, isCode: boolean): boolean {
    return isCode;
  }

  mapped({ pid }: Task, areas: readonly MemoryArea[]): void {
    const isHidden = (old: MemoryArea): boolean => areas.some(({ start, end }) => start <= old.start && old.end <= end);
    this.areas.set(pid, [...(this.areas.get(pid) ?? []).filter((old) => !isHidden(old)), ...areas]);
  }

  locate(cpu: number): CodeLocation {
    const { task, ring } = this.kernel.runningOn(cpu);
    if (!task) return { symbol: '[idle]' };
    if (ring === 'kernel') return { symbol: '[kernel]' };
    const address = task.registers().get('rip');
    const area = this.areas.get(task.pid)?.findLast(({ start, end }) => address >= start && address < end);
    if (!area || area.inode === 0n) return { symbol: area?.path || UNKNOWN, address };
    const nameAt = cached(this.namesByFile, `${area.inode} ${area.path}`, () => namesIn(area.path));
    return {
      symbol: nameAt(Number(address - area.start + area.offset)),
      file: pathBytes(area.path).toString(),
      address,
    };
  }
}

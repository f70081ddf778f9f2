import { bitsAt } from '../base/numbers';
import type { CpuidResult } from '../pmu/bus/bus';
import { packText } from '../pmu/cpuid';
import type { Cpu } from '../pmu/topology';
import type { Shape } from './machine-settings';

export const registers = (eax = 0, ebx = 0, ecx = 0, edx = 0): CpuidResult => ({
  eax: eax >>> 0,
  ebx: ebx >>> 0,
  ecx: ecx >>> 0,
  edx: edx >>> 0,
});

export const FIRST_BRAND_LEAF = 0x8000_0002;

export function brandLeaf(brand: string, leaf: number): CpuidResult | undefined {
  const index = leaf - FIRST_BRAND_LEAF;
  return index >= 0 && index < 3 ? registers(...packText(brand, 12).slice(4 * index, 4 * index + 4)) : undefined;
}

/** EBX of leaf 1: the low byte of the APIC ID, the number of CPUs in a socket, and a cache line of eight quadwords. */
export const featureLeafEbx = (cpu: Cpu, cpusInSocket: number): number =>
  (cpu.apicId << 24) | (Math.min(cpusInSocket, 0xff) << 16) | (8 << 8);

/** Leaf 0xB, which both vendors have. Sub-leaf 0 describes the threads of a core, and sub-leaf 1 those of a socket. */
export function x2apicTopology(
  { threads, cores }: Shape,
  [coreShift, socketShift]: readonly [number, number],
  cpu: Cpu,
  subleaf: number,
): CpuidResult {
  const [level, shift, cpus] = (
    [
      [1, coreShift, threads],
      [2, socketShift, threads * cores],
    ] as const
  )[subleaf] ?? [0, 0, 0];
  return registers(shift, cpus, (level << 8) | (subleaf & 0xff), cpu.apicId);
}

/** Leaf 5: MONITOR watches one cache line, and an interrupt ends MWAIT. */
export const MONITOR_LEAF = 5;
export const monitorLeaf = registers(64, 64, 3);

export const XSAVE_LEAF = 0xd;
/** The size of the x87 and SSE state together with the XSAVE header. */
const LEGACY_XSAVE_BYTES = 0x240;

/** Leaf 0xD. `parts` holds the XSAVE state components beyond x87 and SSE, by their bit in XCR0. */
export function xsaveLeaf(
  parts: ReadonlyMap<number, readonly [offset: number, bytes: number]>,
  subleaf: number,
): CpuidResult {
  const [offset = 0, bytes = 0] = parts.get(subleaf) ?? [];
  if (subleaf > 0) return registers(bytes, offset);
  const total = Math.max(LEGACY_XSAVE_BYTES, ...[...parts.values()].map(([start, size]) => start + size));
  return registers(Number(bitsAt([0, 1, ...parts.keys()])), total, total);
}

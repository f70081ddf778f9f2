import { bitsAt } from '../../../base/numbers';
import type { CpuidResult } from '../../../pmu/bus/bus';
import { FIRST_EXTENDED_LEAF } from '../../../pmu/cpuid';

const XSAVE_LEAF = 0xd;
const STRUCTURED_LEAF = 7;

/** FPU, CMPXCHG8B, CMOV, MMX, FXSR, SSE and SSE2. Many programs refuse to start without them (Knights Corner). */
const EVERY_X86_64 = Number(bitsAt([0, 8, 15, 23, 24, 25, 26]));

type Bits = Partial<Record<keyof CpuidResult, readonly number[]>>;

/** The CPUID bits that announce optional instruction sets, which the host may lack. */
function instructionSets(leaf: number, subleaf: number): Bits | undefined {
  // SSE3 to SSE4.2, PCLMULQDQ, FMA, CMPXCHG16B, MOVBE, POPCNT, AES, XSAVE, AVX, F16C and RDRAND.
  if (leaf === 1) return { ecx: [0, 1, 9, 12, 13, 19, 20, 22, 23, 25, 26, 27, 28, 29, 30] };
  // LAHF, LZCNT, SSE4A, misaligned SSE, PREFETCHW, XOP, FMA4, TBM and MONITORX.
  if (leaf === FIRST_EXTENDED_LEAF + 1) return { ecx: [0, 5, 6, 7, 8, 11, 16, 21, 29] };
  // CLZERO and RDPRU.
  if (leaf === FIRST_EXTENDED_LEAF + 8) return { ebx: [0, 4] };
  if (leaf !== STRUCTURED_LEAF) return undefined;
  // AVX-VNNI and AVX512-BF16.
  if (subleaf === 1) return { eax: [4, 5] };
  return {
    // FSGSBASE, BMI, AVX2, RTM, AVX-512, RDSEED, ADX, CLFLUSHOPT, CLWB and SHA.
    ebx: [0, 3, 5, 8, 11, 16, 17, 18, 19, 21, 23, 24, 26, 27, 28, 29, 30, 31],
    // More of AVX-512, protection keys, WAITPKG, GFNI, VAES, VPCLMULQDQ, RDPID and MOVDIR.
    ecx: [1, 3, 4, 5, 6, 8, 9, 10, 11, 12, 14, 22, 27, 28],
    // More of AVX-512, SERIALIZE and AMX.
    edx: [2, 3, 8, 14, 22, 23, 24, 25],
  };
}

/** For each leaf above, the instruction sets that Valgrind 3.19 can execute. They end with AVX2. */
const ENGINE_SETS: Readonly<Record<string, Bits>> = {
  '1': { ecx: [0, 1, 9, 12, 13, 19, 20, 22, 23, 25, 26, 27, 28, 29, 30] },
  // BMI, AVX2, RDSEED and ADX.
  '7.0': { ebx: [3, 5, 8, 18, 19] },
  // LAHF, LZCNT and PREFETCHW.
  '80000001': { ecx: [0, 5, 8] },
};

/** The engine's XSAVE saves the x87, SSE and AVX registers, in the standard layout, and has no optimised forms. */
const ENGINE_XSAVE: readonly Partial<CpuidResult>[] = [{ eax: 0b111, ebx: 832, ecx: 832 }, {}, { eax: 256, ebx: 576 }];

/** Cuts the host's answer down to what the engine can execute, in the leaves that `maskToHost` asks about. */
export function maskToEngine(host: CpuidResult, leaf: number, subleaf: number): CpuidResult {
  if (leaf === XSAVE_LEAF) return { eax: 0, ebx: 0, ecx: 0, edx: 0, ...ENGINE_XSAVE[subleaf] };
  const sets = ENGINE_SETS[leaf === STRUCTURED_LEAF ? `7.${subleaf}` : leaf.toString(16)];
  const kept = (name: keyof CpuidResult): number => host[name] & Number(bitsAt(sets?.[name] ?? []));
  return { eax: kept('eax'), ebx: kept('ebx'), ecx: kept('ecx'), edx: kept('edx') };
}

/** The host executes the program, so hide the instruction sets that it lacks and report its XSAVE layout. */
export function maskToHost(model: CpuidResult, leaf: number, subleaf: number, host: () => CpuidResult): CpuidResult {
  if (leaf === XSAVE_LEAF && (model.eax !== 0 || subleaf > 1)) return host();
  const sets = instructionSets(leaf, subleaf);
  if (!sets) return model;
  const real = host();
  const kept = (name: keyof CpuidResult): number =>
    (model[name] & (real[name] | ~Number(bitsAt(sets[name] ?? [])))) >>> 0;
  const edx = leaf === 1 ? (model.edx | EVERY_X86_64) >>> 0 : kept('edx');
  return { eax: kept('eax'), ebx: kept('ebx'), ecx: kept('ecx'), edx };
}

import {
  countIndex,
  type CpuRegisters,
  type DataAccess,
  type ExecutionCount,
  generalRegisters,
  type LineLookup,
  loadLatencyCycles,
  type Program,
  type RetiredInstruction,
  retiredBranchKinds,
} from '../../sim';
import type { UserRegs } from '../exec/channel/user-regs';
import type { SteppedInstruction } from './protocol';

export function cpuRegistersOf(registers: UserRegs): CpuRegisters {
  const values: Record<string, bigint> = { rip: registers.get('rip'), rflags: registers.get('eflags') };
  for (const name of generalRegisters) values[name] = registers.get(name);
  return values as CpuRegisters;
}

const lookupCounts = (by: 'load' | 'store' | 'code'): number[] =>
  (['L1Misses', 'L2Misses', 'L3Misses', 'TlbMisses', 'TlbWalks'] as const).map((name) => countIndex(`${by}${name}`));
const LOOKUP_COUNTS = { load: lookupCounts('load'), store: lookupCounts('store'), code: lookupCounts('code') };

function lookupIn(counts: Uint8Array, by: keyof typeof LOOKUP_COUNTS): LineLookup {
  const [l1, l2, l3, tlb, walk] = LOOKUP_COUNTS[by].map((index) => counts[index]);
  return { level: l3 ? 'memory' : l2 ? 'l3' : l1 ? 'l2' : 'l1', tlb: walk ? 'walk' : tlb ? 'l2' : 'l1' };
}

/** Works out what an instruction did from what it added to the execution counts. */
export function describeInstruction(
  { address, load, store, vectors, counts }: SteppedInstruction,
  registers: UserRegs,
  { slotWeights, width }: ReturnType<Program['slotCostsOn']>,
): RetiredInstruction {
  const did = (name: ExecutionCount): boolean => counts[countIndex(name)] !== 0;
  const [loads, stores, isLocked] = [did('loads'), did('stores'), did('lockedLoads')];
  const access = (by: 'load' | 'store'): DataAccess => {
    const { level, tlb } = lookupIn(counts, by);
    const operand = by === 'load' ? load : store;
    return { level, tlb, loads, stores, isLocked, latencyCycles: loadLatencyCycles[level], ...operand };
  };
  // Valgrind drops the load of a read-modify-write whose result it knows, and a compare-and-swap is one access.
  const hasLoad = loads && load.bytes > 0;
  const kind = retiredBranchKinds.find(did);
  const isMispredicted =
    kind !== undefined && kind !== 'jump' && kind !== 'call' && kind !== 'farBranch' && did(`${kind}Mispredicts`);
  const slots = slotWeights.reduce((sum, weight, index) => sum + weight * (counts[index] ?? 0), 0);
  return {
    isExact: true,
    address,
    ring: 'user',
    registers: cpuRegistersOf(registers),
    vectors,
    fetch: lookupIn(counts, 'code'),
    data: hasLoad ? access('load') : stores ? access('store') : undefined,
    storedData: hasLoad && stores && store.address !== load.address ? access('store') : undefined,
    branch: kind && { kind, isMispredicted },
    cycles: Math.max(1, Math.round(slots / width)),
  };
}

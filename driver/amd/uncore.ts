import { setBitPositions } from '../../base/numbers';
import { coreIdLeaf, featureLeaf, perfmonLeaf } from '../../pmu/amd/cpuid';
import type { ZenDesign } from '../../pmu/amd/design';
import { L3_COUNTERS, uncoreCounters } from '../../pmu/amd/uncore';
import { readCpuidField as fieldOf } from '../../pmu/cpuid';
import type { Box, UnitType } from '../../pmu/unit';
import type { BoxDriver } from '../boxes/box-driver';
import { PlainBox } from '../boxes/plain-box';
import type { Cpuid } from '../discovery/topology';

export interface UncoreCount {
  readonly boxes: number;
  readonly counters: number;
  /** Why the boxes exist and must not be written. */
  readonly whyUnusable?: string;
}

const NONE: UncoreCount = { boxes: 0, counters: 0 };

function fabricCount({ fabric, hasGlobals }: ZenDesign, cpuid: Cpuid): UncoreCount {
  if (!fieldOf(featureLeaf.ecx.fabric, cpuid(featureLeaf.number).ecx)) return NONE;
  const shown = hasGlobals ? fieldOf(perfmonLeaf.ebx.fabricCounters, cpuid(perfmonLeaf.number).ebx) : fabric.counters;
  return shown === 0 ? NONE : { boxes: 1, counters: Math.min(shown, fabric.counters) };
}

/** A UMC's address follows from the number of counters in each, so that number is never rounded. */
function umcCount(cpuid: Cpuid): UncoreCount {
  const { ebx, ecx } = cpuid(perfmonLeaf.number);
  const [boxes, all] = [setBitPositions(ecx >>> 0).length, fieldOf(perfmonLeaf.ebx.umcCounters, ebx)];
  if (boxes === 0 || all === 0) return NONE;
  if (all % boxes === 0) return { boxes, counters: all / boxes };
  const whyUnusable = `CPUID gives ${all} counters for ${boxes} memory controllers, so it is unknown which counters belong to which; the data fabric counts the same traffic`;
  return { boxes, counters: 0, whyUnusable };
}

/**
 * How many boxes of an uncore unit a complex or a socket has.
 * @param showsGlobals whether CPUID shows PerfMonV2, with which the fabric's layout changed
 * @param cpuid must ask a CPU of that socket, because sockets may differ, above all in their active UMCs
 */
export function uncoreCount(design: ZenDesign, unit: UnitType, showsGlobals: boolean, cpuid: Cpuid): UncoreCount {
  if (unit === design.l3)
    return { boxes: fieldOf(featureLeaf.ecx.l3, cpuid(featureLeaf.number).ecx), counters: L3_COUNTERS };
  if (showsGlobals !== design.hasGlobals) return NONE;
  const count = unit === design.fabric.unit ? fabricCount(design, cpuid) : umcCount(cpuid);
  // Each node has its own copy of these registers, so one box for the socket would miss the other nodes' traffic.
  const nodes = fieldOf(coreIdLeaf.ecx.nodesLessOne, cpuid(coreIdLeaf.number).ecx) + 1;
  if (nodes === 1) return count;
  return {
    ...count,
    counters: 0,
    whyUnusable: `a socket has ${nodes} nodes, and the driver knows only sockets of one`,
  };
}

export function uncoreBox(box: Box, { counters, whyUnusable }: UncoreCount): BoxDriver {
  const driver = new PlainBox(box, uncoreCounters(box.unit, box.rank, counters));
  if (whyUnusable === undefined) return driver;
  return Object.assign(driver, { unusable: { status: 'not supported', reason: whyUnusable } as const });
}

import { perfmonLeaf, topologyLeaf } from '../../pmu/amd/cpuid';
import { fabricUnit } from '../../pmu/amd/uncore';
import { range, unique } from '../../base/collections';
import { setBitPositions } from '../../base/numbers';
import type { CaptureSource, VendorCapture } from './vendor';

const SMT_THREADS = 2;
const MOST_COMPLEXES = 16;

export function amdCapture({ bus, machine, cpu }: CaptureSource): VendorCapture {
  const seen = unique(machine.cpus.map(({ complex }) => complex)).length;
  return {
    hints: {
      smtThreads: SMT_THREADS,
      leaves: Object.keys(topologyLeaf.levels).map((_, subleaf) => [topologyLeaf.number, subleaf]),
      variants: (cores) =>
        range(Math.min(cores, MOST_COMPLEXES) + 1)
          .slice(seen)
          .map((complexes) => ({ complexes })),
    },
    identity: {},
    uncore: () => ({
      umcs: setBitPositions(bus.cpuid(cpu, perfmonLeaf.number).ecx >>> 0),
      fabric_counters: machine.boxes(fabricUnit)[0]?.generalCounters ?? 0,
    }),
    statedClocks: {},
  };
}

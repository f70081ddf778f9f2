import { catalogOf } from '../../../events/catalogs';
import { mergePairing, msrUnit } from '../../../pmu/amd/core';
import { fabricUnit, l3Unit, umcUnit } from '../../../pmu/amd/uncore';
import type { Part } from '../../../pmu/part';
import type { Cpu } from '../../../pmu/topology';
import { Flow } from '../../signals/flow';
import { coreEventBehind } from '../../signals/free-running';
import { leaf, maskLeaves } from '../../signals/leaves';
import type { Wiring } from '../../signals/signal';
import { Thread } from '../../signals/thread';
import { coreWiring } from './core-events';
import { floatWiring } from './float-events';
import { fabricSignals, l3Signals, umcSignals } from './uncore-events';

const table = { ...coreWiring, ...floatWiring };

export function zen5Wiring(part: Part, cpus: readonly Cpu[], umcIds: readonly number[]): Wiring {
  const catalog = catalogOf(part);
  return {
    canonical: (selection) =>
      (selection.unit === msrUnit ? coreEventBehind(catalog, selection) : undefined) ?? selection,

    signals(activity, box, code) {
      const { unit, home } = box;
      if (unit === fabricUnit) return fabricSignals(activity, box, code, umcIds);
      const family = catalog.withCode(unit, code)[0]?.family;
      if (!family || code === mergePairing.mergeCode) return [];
      if (unit === msrUnit) return [leaf(activity.clocks.tsc)];
      if (unit === umcUnit) return umcSignals(activity, box, family.name, umcIds.length);
      if (unit === l3Unit) {
        return l3Signals(
          activity,
          cpus.filter(({ socket, complex }) => socket === home.socket && complex === home.complex),
          family.name,
        );
      }
      const leaves = table[family.name]?.(new Thread(activity, home)) ?? (family.members.length > 1 ? {} : Flow.none);
      if (leaves instanceof Flow) return [leaf(leaves)];
      return Array.isArray(leaves) ? leaves : maskLeaves(family.members, leaves);
    },
  };
}

import { catalogOf } from '../../../events/catalogs';
import type { IntelPart } from '../../../pmu/intel/design';
import type { MachineSpec } from '../../../machines/machine-spec';
import { coreEventBehind } from '../../signals/free-running';
import { leaf } from '../../signals/leaves';
import type { Wiring } from '../../signals/signal';
import { clientWiring } from './client';
import { coreWiring } from './core/wiring';
import { serverWiring } from './server/wiring';

/** @param platform the machine that this is for, once it has been put together */
export function intelWiring(part: IntelPart, spec: () => MachineSpec): Wiring {
  const catalog = catalogOf(part);
  const core = coreWiring(part, spec);
  const uncore = part.uncore && { client: clientWiring, server: serverWiring }[part.uncore.kind](part, spec);
  const of = ({ unit }: { unit: unknown }): Wiring => (unit === part.core || !uncore ? core : uncore);
  return {
    canonical(selection) {
      if (selection.unit !== part.msr) return of(selection).canonical(selection);
      const behind = coreEventBehind(catalog, selection);
      return behind ? core.canonical(behind) : selection;
    },
    signals: (activity, box, code) =>
      box.unit === part.msr ? [leaf(activity.clocks.tsc)] : of(box).signals(activity, box, code),
    select: (activity, box, selection, plain) => {
      const { select } = of(box);
      return select && box.unit !== part.msr ? select(activity, box, selection, plain) : plain(box);
    },
  };
}

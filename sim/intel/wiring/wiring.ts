import { catalogOf } from '../../../events/catalogs';
import type { IntelPart } from '../../../pmu/intel/design';
import type { MachineSpec } from '../../../machines/machine-spec';
import { coreEventBehind } from '../../signals/free-running';
import { subEvent } from '../../signals/masks';
import type { Wiring } from '../../signals/sub-event';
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
    subEvents: (activity, box, code) =>
      box.unit === part.msr ? [subEvent(activity.clocks.tsc)] : of(box).subEvents(activity, box, code),
    select: (activity, box, selection, plain) => {
      const { select } = of(box);
      return select && box.unit !== part.msr ? select(activity, box, selection, plain) : plain(box);
    },
  };
}

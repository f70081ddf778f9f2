import { catalogOf } from '../../../events/catalogs';
import { asIntel } from '../../../pmu/intel/design';
import type { MachineSpec } from '../../../machines/machine-spec';
import { coreEventBehind } from '../../signals/free-running';
import { subEvent } from '../../signals/masks';
import type { Wiring } from '../../signals/sub-event';
import { clientWiring } from './client';
import { coreWiring } from './core/wiring';
import { serverWiring } from './server/wiring';

export function intelWiring(spec: MachineSpec): Wiring {
  const part = asIntel(spec.part);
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

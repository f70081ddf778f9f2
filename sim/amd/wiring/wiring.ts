import { catalogOf } from '../../../events/catalogs';
import type { MachineSpec } from '../../../machines/machine-spec';
import { mergePairing, msrUnit } from '../../../pmu/amd/core';
import { fabricUnit, l3Unit, umcUnit } from '../../../pmu/amd/uncore';
import { Flow } from '../../signals/flow';
import { subEvent } from '../../signals/sub-event';
import { subEventsFrom } from '../../signals/table';
import { Thread } from '../../signals/thread';
import { coreEventBehind, type Wiring } from '../../signals/wiring';
import { coreWiring } from './core-events';
import { floatWiring } from './float-events';
import { fabricSubEvents, l3SubEvents, umcSubEvents } from './uncore-events';

const table = { ...coreWiring, ...floatWiring };

export function amdWiring({ part }: MachineSpec): Wiring {
  const catalog = catalogOf(part);
  return {
    canonical: (selection) =>
      (selection.unit === msrUnit ? coreEventBehind(catalog, selection) : undefined) ?? selection,

    subEvents(activity, box, code) {
      const { unit, home } = box;
      if (unit === fabricUnit) return fabricSubEvents(activity, box, code);
      const family = catalog.withCode(unit, code)[0]?.family;
      if (!family || code === mergePairing.mergeCode) return [];
      if (unit === msrUnit) return [subEvent(activity.clocks.tsc)];
      if (unit === umcUnit) return umcSubEvents(activity, box, family.name);
      if (unit === l3Unit) return l3SubEvents(activity, home, family.name);
      // An event that is not in the table never happens. If it has no unit masks, it ignores that field.
      const entry = table[family.name] ?? (() => (family.members.length > 1 ? {} : Flow.none));
      return subEventsFrom({ [family.name]: entry }, new Thread(activity, home), family.members);
    },
  };
}

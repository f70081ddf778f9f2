import { catalogOf } from '../../../events/catalogs';
import { present } from '../../../pmu/base/collections';
import { Ratio } from '../../../pmu/base/ratio';
import { poolChoices } from '../../../pmu/filter';
import { anyThread, inCommittedOnly, inTransaction } from '../../../pmu/intel/core-unit';
import type { IntelPart } from '../../../pmu/intel/design';
import { withEvent } from '../../../pmu/unit';
import { boxesOfUnit, type Platform } from '../../platform';
import { Flow } from '../../signals/flow';
import { leaf } from '../../signals/leaves';
import { codeOf, type Selection, type Wiring } from '../../signals/signal';
import type { Activity } from '../../workload/activity';

/** The part of a flow that the TSX bits leave. */
function inTransactions({ settings }: Activity, { control }: Selection, flow: Flow): Flow {
  if (!inTransaction.isSet(control) && !inCommittedOnly.isSet(control)) return flow;
  const inside = flow.times(settings.transactions?.share ?? Ratio.zero);
  const aborted = inCommittedOnly.isSet(control)
    ? inside.times(settings.transactions?.aborted ?? Ratio.zero)
    : Flow.none;
  return (inTransaction.isSet(control) ? inside : flow).minus(aborted);
}

export function coreWiring(part: IntelPart, platform: () => Platform): Wiring {
  const { core: unit } = part;
  const catalog = catalogOf(part);
  const [cycles, instructions] = ['cycles', 'instructions'].map((name) => present(catalog.event(name)).code);
  return {
    canonical(selection) {
      const { control } = selection;
      const twin = unit.fixed?.find(({ config }) => withEvent(unit, control, config) === control)?.general;
      if (twin !== undefined) return { ...selection, control: withEvent(unit, control, twin) };
      const first = poolChoices(unit, control).find(({ filter }) => filter === unit.filters?.[0]);
      return first ? { ...selection, control: first.control } : selection;
    },

    signals(activity, _box, code) {
      if (code === cycles) return [leaf(activity.execution.cycles, (umask) => umask === 0)];
      if (code === instructions) return [leaf(activity.execution.instructions, (umask) => umask === 0)];
      return code === 0 && unit.fixed?.length ? [leaf(activity.clocks.tsc, (umask) => umask === 3)] : [];
    },

    select(activity, box, selection, plain) {
      const { home } = box;
      const boxes = anyThread.isSet(selection.control)
        ? boxesOfUnit(platform(), unit).filter(
            (each) => each.home.socket === home.socket && each.home.core === home.core,
          )
        : [box];
      const flows = boxes.flatMap((each) => plain(each) ?? []);
      if (flows.length === 0) return undefined;
      // A clock ticks once in a cycle however many threads are running.
      const isClock = codeOf(selection) === cycles || (codeOf(selection) === 0 && Boolean(unit.fixed?.length));
      return inTransactions(activity, selection, isClock ? present(flows[0]) : Flow.sum(flows));
    },
  };
}

import { catalogOf } from '../../../../events/catalogs';
import type { IntelPart } from '../../../../pmu/intel/design';
import * as units from '../../../../pmu/intel/server-units';
import { type Box, type UnitType, withEvent } from '../../../../pmu/unit';
import { codeOf, type EventSelection } from '../../../signals/sub-event';
import type { Wiring } from '../../../signals/wiring';
import type { Activity } from '../../../signals/activity';
import { type BoxTable, ServerBox, Socket } from './box';
import { chaEventTable, requestEvents } from './cha';
import { freeRunningSubEvents, iioEventTable, irpEventTable } from './iio';
import { imcEventTable } from './imc';
import { m2mEventTable, withinAddressRanges } from './m2m';
import { m3upiEventTable } from './m3upi';
import { pcuEventTable, residencyEventTable, withCommonComparator } from './power';
import { ofChosenThread } from './thread-filter';
import { uboxEventTable } from './ubox';
import { upiEventTable } from './upi';

const tables = new Map<UnitType, BoxTable>([
  [units.uboxUnit, uboxEventTable],
  [units.pcuUnit, pcuEventTable],
  [units.chaUnit, chaEventTable],
  [units.iioUnit, iioEventTable],
  [units.irpUnit, irpEventTable],
  [units.imcUnit, imcEventTable],
  [units.m2mUnit, m2mEventTable],
  [units.upiUnit, upiEventTable],
  [units.m3upiUnit, m3upiEventTable],
  [units.coreResidencyUnit, residencyEventTable],
  [units.packageResidencyUnit, residencyEventTable],
]);

/** COUNTER0_OCCUPANCY counts the event that counter 0 selects, but with its own threshold. */
function withWatchedEvent(selection: EventSelection): EventSelection {
  if (codeOf(selection) !== units.chaEvents.watch) return selection;
  const { unit, control, filter } = selection;
  const { watchedEvent } = units;
  return {
    unit,
    control: withEvent(unit, control, watchedEvent.readWide(filter)),
    filter: watchedEvent.write(filter, 0),
  };
}

export function serverWiring(part: IntelPart): Wiring {
  const catalog = catalogOf(part);
  const serverBox = (activity: Activity, box: Box, code: number): ServerBox =>
    new ServerBox(Socket.of(activity, box.home.socket), box, catalog.withCode(box.unit, code));
  return {
    canonical(selection) {
      if (selection.unit === units.chaUnit) return withWatchedEvent(selection);
      return selection.unit === units.pcuUnit ? withCommonComparator(selection) : selection;
    },
    subEvents(activity, box, code) {
      const own = serverBox(activity, box, code);
      if (box.unit === units.iioFreeRunningUnit) return freeRunningSubEvents(own);
      return own.subEvents(tables.get(box.unit) ?? {});
    },
    select(activity, box, selection, plain) {
      const whole = plain(box);
      if (!whole) return whole;
      if (box.unit === units.chaUnit && units.threadFilterEnable.isSet(selection.control))
        return ofChosenThread(
          serverBox(activity, box, codeOf(selection)),
          selection,
          whole,
          requestEvents,
          chaEventTable,
        );
      const isPacketMatch = box.unit === units.m2mUnit && codeOf(selection) === units.PACKET_MATCH_EVENT;
      return isPacketMatch ? withinAddressRanges(whole, selection.filter) : whole;
    },
  };
}

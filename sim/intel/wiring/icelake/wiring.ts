// The uncore of Ice Lake-SP and Sapphire Rapids. It sees the same requests, lines and packets as Skylake-SP's.
import { present, range } from '../../../../base/collections';
import { Ratio } from '../../../../base/ratio';
import { catalogOf } from '../../../../events/catalogs';
import type { IntelPart } from '../../../../pmu/intel/design';
import { asIcelake } from '../../../../pmu/intel/icelake/layout';
import { freeRunningMasks, IIO_PORTS } from '../../../../pmu/intel/icelake/units';
import { FIXED_EVENT } from '../../../../pmu/intel/uncore';
import type { Box, UnitType } from '../../../../pmu/unit';
import type { Activity } from '../../../signals/activity';
import type { Flow } from '../../../signals/flow';
import { codeOf, type SubEvent, subEvent } from '../../../signals/sub-event';
import type { Wiring } from '../../../signals/wiring';
import { type BoxTable, ServerBox, Socket } from '../server/box';
import { iioEventTable, irpEventTable, linesAtPort } from '../server/iio';
import { coresInStates, pcuEventTable, withCommonComparator } from '../server/power';
import { ofChosenThread } from '../server/thread-filter';
import { uboxEventTable } from '../server/ubox';
import { upiEventTable } from '../server/upi';
import { chaEvents, requestEvents } from './cha';
import { only } from './masks';
import { imcEvents, imcFixedClock, imcFreeRunningSubEvents, m2mEvents } from './memory';

const clocks: BoxTable = { CLOCKTICKS: ({ cycles }) => cycles, CMS_CLOCKTICKS: ({ cycles }) => cycles };

const pcuEvents: BoxTable = {
  ...pcuEventTable,
  ...Object.fromEntries(
    ['C0', 'C3', 'C6'].map((state, index) => [
      `POWER_STATE_OCCUPANCY_CORES_${state}`,
      (box: ServerBox) => present(coresInStates(box)[index]),
    ]),
  ),
};

const iioEvents: BoxTable = only(
  iioEventTable,
  'CLOCKTICKS DATA_REQ_OF_CPU TXN_REQ_OF_CPU DATA_REQ_BY_CPU TXN_REQ_BY_CPU COMP_BUF_INSERTS',
);

/** These counters count in units of 32 bytes. */
const UNITS_IN_A_LINE = 2;

function iioFreeRunningSubEvents(box: ServerBox): SubEvent[] {
  const ports = (first: number, direction: 'read' | 'write'): SubEvent[] =>
    range(IIO_PORTS).map((port) => ({
      flow: (): Flow => linesAtPort(box, direction, port, IIO_PORTS).times(Ratio.of(UNITS_IN_A_LINE)),
      matches: ({ umask }) => umask === first + port,
    }));
  const { clock, iio } = freeRunningMasks;
  return [
    subEvent(box.cycles, (umask) => umask === clock),
    ...ports(iio.inbound, 'write'),
    ...ports(iio.outbound, 'read'),
  ];
}

export function icelakeWiring(part: IntelPart): Wiring {
  const catalog = catalogOf(part);
  const { named } = asIcelake(part.uncore);
  const tables = new Map<UnitType, BoxTable>([
    [named.ubox, uboxEventTable],
    [named.pcu, pcuEvents],
    [named.cha, chaEvents],
    [named.iio, iioEvents],
    [named.irp, irpEventTable],
    [named.imc, imcEvents],
    [named.m2m, m2mEvents],
    [named.upi, upiEventTable],
  ]);
  const serverBox = (activity: Activity, box: Box, code: number): ServerBox =>
    new ServerBox(Socket.of(activity, box.home.socket), box, catalog.withCode(box.unit, code));
  return {
    canonical: (selection) => (selection.unit.control.fields.occ_edge ? withCommonComparator(selection) : selection),
    subEvents(activity, box, code) {
      const { unit } = box;
      const own = serverBox(activity, box, code);
      if (unit === named.iioFreeRunning) return iioFreeRunningSubEvents(own);
      if (unit === named.imcFreeRunning) return imcFreeRunningSubEvents(own);
      if (unit.fixed && BigInt(code) === FIXED_EVENT)
        return [subEvent(unit === named.imc ? imcFixedClock(own) : own.cycles)];
      const wired = own.subEvents(tables.get(unit) ?? clocks);
      // Events that differ only above bit 31 would otherwise share one sub-event.
      return own.members.some(({ config }) => config >> 32n) ? own.withExactMasks(wired) : wired;
    },
    select(activity, box, selection, plain) {
      const whole = plain(box);
      if (!whole || !box.unit.control.fields.tid_en?.isSet(selection.control)) return whole;
      return ofChosenThread(serverBox(activity, box, codeOf(selection)), selection, whole, requestEvents, chaEvents);
    },
  };
}

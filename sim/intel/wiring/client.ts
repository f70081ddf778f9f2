import { catalogOf } from '../../../events/catalogs';
import { present } from '../../../base/collections';
import { Ratio } from '../../../base/ratio';
import { arbUnit, cboUnit, IMC_COUNTERS, imcUnit } from '../../../pmu/intel/client-uncore';
import type { IntelPart } from '../../../pmu/intel/design';
import { FIXED_EVENT } from '../../../pmu/intel/uncore';
import type { Box } from '../../../pmu/unit';
import { linesServed } from '../../housekeeping';
import { boxesOfUnit, type MachineSpec } from '../../../machines/machine-spec';
import { Flow } from '../../signals/flow';
import { hasBits, leaf } from '../../signals/leaves';
import type { Signal, Wiring } from '../../signals/signal';
import type { Activity } from '../../workload/activity';
import { dealAmong, percent, unevenWeights } from '../../workload/shares';
import type { TrafficKind } from '../../workload/traffic';
import { CoreThread } from './core/thread';
import { lastLevelMisses, type Source } from './lines';

/** The two halves of a CBo mask. An event needs a bit from each. */
const REQUEST = { read: 0x10, write: 0x20, any: 0x80 };
const STATE = { modified: 0x01, exclusive: 0x02, shared: 0x04, invalid: 0x08 };
const CAUSE = { core: 0x40, eviction: 0x80 };
const SNOOP = { miss: 0x01, clean: 0x04, dirty: 0x08 };

/** One slice's part of what the socket's threads ask of the last-level cache. */
function cboLeaves(spec: MachineSpec, activity: Activity, box: Box, family: string): Signal[] {
  const threads = CoreThread.of(spec, activity, box.home).inSocket;
  const slices = boxesOfUnit(spec, cboUnit).filter(({ home }) => home.socket === box.home.socket);
  const rank = slices.findIndex(({ name }) => name === box.name);
  const here = (flow: Flow): Flow => flow.deal(unevenWeights(slices.length))(rank);
  const found = (...sources: Source[]): Flow => here(Flow.sum(threads.map(({ lines }) => lines.from(sources))));

  if (family === 'UNC_CBO_XSNP_RESPONSE') {
    return [
      leaf(found('l3SnoopMiss'), hasBits(CAUSE.core | SNOOP.miss)),
      leaf(found('l3SnoopHit'), hasBits(CAUSE.core | SNOOP.clean)),
      leaf(found('l3SnoopDirty'), hasBits(CAUSE.core | SNOOP.dirty)),
      // Every miss evicts a line, and some of those are still marked as held by a core.
      leaf(found(...lastLevelMisses).times(percent(10)), hasBits(CAUSE.eviction | SNOOP.miss)),
    ];
  }
  const lookups = (flow: Flow, request: number, state: number): Signal =>
    leaf(flow, (umask) => (umask & (request | REQUEST.any)) !== 0 && (umask & state) !== 0);
  const writes = dealAmong(here(Flow.sum(threads.map((thread) => thread.l2Writebacks()))), { clean: 2, dirty: 1 });
  return [
    lookups(found('l3SnoopDirty'), REQUEST.read, STATE.modified),
    lookups(found('l3Unshared', 'l3SnoopMiss'), REQUEST.read, STATE.exclusive),
    lookups(found('l3SnoopHit'), REQUEST.read, STATE.shared),
    lookups(found(...lastLevelMisses), REQUEST.read, STATE.invalid),
    // The cache is inclusive, so a write-back always hits.
    lookups(writes.dirty, REQUEST.write, STATE.modified),
    lookups(writes.clean, REQUEST.write, STATE.exclusive),
  ];
}

const TRACKED = { all: 0x01, dataReads: 0x02, writes: 0x20 };

function arbLeaves(activity: Activity, { home, unit }: Box, family: string): Signal[] {
  const asked = (...kinds: TrafficKind[]): Flow =>
    Flow.sum(
      kinds.flatMap((kind) => [
        activity.traffic.staying(home.socket, kind),
        activity.traffic.leaving(home.socket, kind),
      ]),
    );
  if (family === 'UNC_ARB_COH_TRK_REQUESTS') return [leaf(asked('ioRead', 'ioWrite'), hasBits(TRACKED.all))];
  const [reads, writes] = [asked('read', 'snoop'), asked('write')];
  const tracked = (flow: Flow, bit: number): Signal => leaf(flow, (umask) => (umask & (TRACKED.all | bit)) !== 0);
  if (family === 'UNC_ARB_TRK_REQUESTS') return [tracked(reads, TRACKED.dataReads), tracked(writes, TRACKED.writes)];

  // Little's law, unless that is more than the counter can add in a cycle.
  const all = reads.plus(writes);
  const room = activity.clocks[unit.clock].rate().times(Ratio.of(unit.maxIncrement));
  const latency = activity.latencyCycles('nearMemory', unit.clock);
  const cycles = all.isNone ? latency : latency.atMost(room.over(all.rate()));
  return [tracked(reads.times(cycles), TRACKED.dataReads), tracked(writes.times(cycles), TRACKED.writes)];
}

const imcLines = (activity: Activity, box: Box, family: string): Flow =>
  linesServed(activity, box, present(IMC_COUNTERS.find(([name]) => name === family))[3]);

export function clientWiring(part: IntelPart, spec: () => MachineSpec): Wiring {
  const catalog = catalogOf(part);
  return {
    canonical: (selection) => selection,

    signals(activity, box, code) {
      const { unit } = box;
      if (code === Number(FIXED_EVENT)) return [leaf(activity.clocks[unit.clock], (umask) => umask === 0)];
      const family = catalog.withCode(unit, code)[0]?.family.name;
      if (family === undefined) return [];
      if (unit === cboUnit) return cboLeaves(spec(), activity, box, family);
      if (unit === arbUnit) return arbLeaves(activity, box, family);
      return unit === imcUnit ? [leaf(imcLines(activity, box, family))] : [];
    },
  };
}

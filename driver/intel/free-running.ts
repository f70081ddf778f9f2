import { lazy, present } from '../../base/collections';
import { arbUnit, IMC_COUNTERS, imcUnit } from '../../pmu/intel/client-uncore';
import { freeRunningConfig, IIO_CLOCK_UMASK } from '../../pmu/intel/server-units';
import type { BoxRegisters } from '../../pmu/intel/uncore';
import { type Box, controlFor, type UnitType } from '../../pmu/unit';
import type { BoxDriver, CounterChoice, LivenessTest } from '../boxes/box-driver';
import { FreeRunningBox } from '../boxes/free-running-box';
import { boxMsrRef } from '../boxes/plain-box';
import type { DiscoveryContext } from '../discovery/vendor';
import { mmioRef, type RegisterRef } from '../registers/steps';
import type { UncoreMap } from './uncore-map';

const [[, DATA_READS], [, DATA_WRITES]] = IMC_COUNTERS;
/** UNC_ARB_TRK_REQUESTS.DRD_DIRECT and .WRITES: the requests that leave the last-level cache for memory. */
const [ARB_READS, ARB_WRITES] = [0x0281n, 0x2081n];

const CLOCK = freeRunningConfig(IIO_CLOCK_UMASK);

function countersFor(context: DiscoveryContext, { home, rank }: Box, unit: UnitType, config: bigint): CounterChoice[] {
  const control = controlFor(unit, config, { usr: false, os: false });
  return context
    .boxes(unit, [home])
    .filter(({ box }) => box.rank === rank)
    .flatMap((driver) => driver.slots.toReversed().map((slot) => [driver, { slot, control, needs: [] }] as const));
}

/** The driver of a free-running uncore box, with the tests that show whether its counters are dead. */
export function freeRunningBox(
  box: Box,
  defs: NonNullable<BoxRegisters['freeRunning']>,
  map: UncoreMap,
  context: DiscoveryContext,
): BoxDriver {
  const refOf = (config: bigint, rank = box.rank): RegisterRef => {
    const [def] = present(defs.find(([, each]) => each === config));
    return def.space ? mmioRef(present(map.memoryBase?.(box.unit, box.home, rank)), def) : boxMsrRef(box, def);
  };
  const memoryReads = lazy(() => map.ranks(box.unit, box.home).map((rank) => refOf(map.dataReads ?? DATA_READS, rank)));
  const seenBy = (config: bigint, unit: UnitType, event: bigint): LivenessTest => ({
    ref: refOf(config),
    sameTraffic: () => countersFor(context, box, unit, event),
    memoryReads,
  });
  const clock = lazy(() => (defs.some(([, config]) => config === CLOCK) ? { ref: refOf(CLOCK) } : undefined));
  const [reads, writes] = [
    lazy(() => seenBy(DATA_READS, arbUnit, ARB_READS)),
    lazy(() => seenBy(DATA_WRITES, arbUnit, ARB_WRITES)),
  ];
  function livenessOf(config: bigint): LivenessTest | undefined {
    if (map.sameTraffic) return seenBy(config, ...map.sameTraffic(config));
    if (box.unit !== imcUnit) return clock();
    return config === DATA_WRITES ? writes() : reads();
  }
  return new FreeRunningBox(
    box,
    defs.map(([, config]) => ({
      config,
      ref: refOf(config),
      liveness: livenessOf(config),
    })),
  );
}

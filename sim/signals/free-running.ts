import type { Catalog } from '../../events/catalog';
import { parseEvent } from '../../events/parse-event';
import { freeRunningCodes } from '../../pmu/x86';
import type { EventSelection } from './sub-event';

/** APERF, MPERF and IRPERF count what three core events count, so a workload's rate for either moves both. */
export function coreEventBehind(catalog: Catalog, { control }: EventSelection): EventSelection | undefined {
  const { aperf, mperf, irperf } = freeRunningCodes;
  const name = new Map<bigint, string>([
    [aperf, 'cycles'],
    [mperf, 'ref-cycles'],
    [irperf, 'instructions'],
  ]).get(control);
  return name === undefined ? undefined : parseEvent(catalog, name);
}

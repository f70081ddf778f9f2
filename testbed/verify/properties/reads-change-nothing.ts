import { quote } from '../../../base/input/input-error';
import { withCommas } from '../../../base/numbers';
import { TRACELESS } from '../arbitraries/faults';
import { isScaled, type EventResult } from '../trial/trial';
import type { Property } from './property';

/** Under these faults, an extra access changes what happens, or what the driver can observe. */
const AFFECTED_BY_READS = [
  'access-time',
  'fail-access',
  'drop-write',
  'lost-enable',
  'foreign-rewrite',
  'cpu-offline',
  ...TRACELESS,
];

const show = (result: EventResult | undefined): string =>
  result?.value === undefined ? 'no count' : withCommas(result.value);

/** Reading does not change the totals. `exact-count` proves that for exact totals, so only the others need a rerun. */
export const readsChangeNothing: Property = {
  name: 'reads-change-nothing',
  check({ scenario, machine, calls }, rerun) {
    const totals = calls.at(-1)?.results ?? [];
    const operations = scenario.operations.filter(({ kind }) => kind !== 'read' && kind !== 'lap');
    if (operations.length === scenario.operations.length || calls.some(({ thrown }) => thrown)) return undefined;
    if (!totals.some((result) => result.value === undefined || isScaled(result))) return undefined;
    if (AFFECTED_BY_READS.some((name) => machine.faults.has(name))) return undefined;
    const unread = rerun({ ...scenario, operations, patience: Infinity }).calls.at(-1)?.results ?? [];
    const index = totals.findIndex(({ value }, place) => value !== unread[place]?.value);
    const changed = totals[index];
    return (
      changed &&
      `for ${quote(changed.event)}, stop() gave ${show(changed)}, and without the reads ${show(unread[index])}`
    );
  },
};

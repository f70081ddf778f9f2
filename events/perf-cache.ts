import { hex } from '../base/numbers';
import type { CatalogContents } from './catalog';

/** One of perf's generic cache events, as Linux programs it. */
export interface CacheMapping {
  readonly name: string;
  readonly config: string;
  readonly config1?: string;
  readonly terms?: Readonly<Record<string, number>>;
}

const CACHES = {
  'L1-dcache': 'the L1 data cache',
  'L1-icache': 'the L1 instruction cache',
  LLC: 'the last-level cache',
  dTLB: 'the data TLB',
  iTLB: 'the instruction TLB',
  branch: 'the branch predictor',
  node: "this node's memory",
};
const OPERATIONS = { load: 'loads', store: 'stores', prefetch: 'prefetches' };

const descriptions = new Map(
  Object.entries(CACHES).flatMap(([cache, title]) =>
    Object.entries(OPERATIONS).flatMap(([one, many]): [string, string][] => [
      [`${cache}-${many}`, `What Linux counts as ${many} at ${title}`],
      [`${cache}-${one}-misses`, `What Linux counts as ${many} that miss ${title}`],
    ]),
  ),
);

/** The cache events that a part has, and an error message for each one that it lacks. */
export function perfCacheEvents(mappings: readonly CacheMapping[]): Pick<CatalogContents, 'shorthands' | 'unusable'> {
  const events = mappings.map(({ name, config, config1, terms }) => ({
    name,
    code: hex(Number(config) & 0xff),
    umask: hex(Number(config) >> 8),
    config1,
    terms,
    description: descriptions.get(name),
  }));
  const missing = [...descriptions.keys()].filter((name) => !mappings.some((mapping) => mapping.name === name));
  const refusal = (name: string): string =>
    `perf's ${name} is not mapped to an event of this part; 'pmulab list events' shows those that it has`;
  return {
    shorthands: [{ unit: 'cpu', events }],
    unusable: new Map(missing.map((name) => [name.toLowerCase(), refusal(name)])),
  };
}

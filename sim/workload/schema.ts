import { z } from 'zod';
import { parsePositiveDurationNs } from '../../base/duration';
import { at, InputError, quote } from '../../base/input/input-error';
import { limits } from '../../base/input/limits';
import {
  amountUpTo,
  asBoolean,
  asNumberList,
  asQuantity,
  asShare,
  asText,
  formatVersion,
  mapping,
  oneOf,
  value,
} from '../../base/input/schema';
import { Ratio } from '../../base/ratio';

const MOST_EVENTS_A_CYCLE = 65_535;
const perCycle = amountUpTo(MOST_EVENTS_A_CYCLE);

const BYTES_PER_SECOND = Object.fromEntries([
  ['B/s', 1n],
  ...['k', 'M', 'G', 'T'].flatMap((prefix, index): [string, bigint][] => [
    [`${prefix}B/s`, 1000n ** BigInt(index + 1)],
    [`${prefix.toUpperCase()}iB/s`, 1024n ** BigInt(index + 1)],
  ]),
]) as Record<string, bigint>;

const MOST_BYTES_PER_SECOND = Ratio.of(10n ** 14n);

function asBandwidth(given: unknown): Ratio {
  // Any letter case is accepted, except for the spelling that means bits.
  if (/[KMGT]i?b\/s$/.test(asText(given)))
    throw new InputError(`${quote(asText(given))} is in bits; write bytes, as in 10GB/s`);
  const bandwidth = asQuantity(given, 'bandwidth', BYTES_PER_SECOND);
  if (bandwidth.gt(MOST_BYTES_PER_SECOND)) throw new InputError(`${asText(given)} is above the limit of 100TB/s`);
  return bandwidth;
}

function asRateOrPattern(given: unknown): Ratio | number[] {
  if (!Array.isArray(given)) return perCycle(given);
  if (given.length === 0) throw new InputError('the pattern is empty');
  if (given.length > limits.patternCycles)
    throw new InputError(`the pattern has ${given.length} cycles, above the limit of 65,536`);
  return given.map((events, cycle) =>
    at(`cycle ${cycle} of the pattern`, () => {
      const count = perCycle(events);
      if (count.d !== 1n) throw new InputError(`${asText(events)} is not a whole number of events`);
      return Number(count.n);
    }),
  );
}

export type PhaseDuration = { readonly ns: bigint } | { readonly cycles: bigint };

function asPhaseDuration(given: unknown): PhaseDuration {
  const cycles = /^(\d{1,30})\s*cycles?$/i.exec(asText(given))?.[1];
  return cycles === undefined ? { ns: parsePositiveDurationNs(asText(given)) } : { cycles: BigInt(cycles) };
}

const share = value(asShare);
const bandwidth = value(asBandwidth);
const latencyNs = value((given) => Ratio.of(parsePositiveDurationNs(asText(given))));
const perThousandInstructions = value((given): Ratio => amountUpTo(10_000)(given).div(1000));

const activityKeys = {
  cpus: value((given) =>
    typeof given === 'string' && given.trim().toLowerCase() === 'all' ? 'all' : asNumberList(given),
  ),
  ring: value(oneOf('ring', ['user', 'kernel'])),
  ipc: value(perCycle),
  loads: share,
  stores: share,
  branches: mapping({ share, mispredicted: share }).optional(),
  flops: mapping({
    per_cycle: value(perCycle),
    precision: value(oneOf('precision', ['single', 'double'])),
    width: value(oneOf('width', ['scalar', '128', '256', '512'])),
    fused: share,
  }).optional(),
  mpki: mapping({
    l1d: perThousandInstructions,
    l1i: perThousandInstructions,
    l2: perThousandInstructions,
    dtlb: perThousandInstructions,
    itlb: perThousandInstructions,
  }).optional(),
  topdown: mapping({
    retiring: share,
    frontend_bound: share,
    bad_speculation: share,
    backend_bound: share,
    smt_contention: share,
    frontend_latency: share,
    backend_memory: share,
    restarts: share,
    microcode: share,
  }).optional(),
  memory: mapping({ read: bandwidth, write: bandwidth, latency: latencyNs, prefetched: share }).optional(),
  numa: mapping({ remote: share, latency: latencyNs, cache_to_cache: share }).optional(),
  io: mapping({ read: bandwidth, write: bandwidth }).optional(),
  transactions: mapping({ share, aborted: share }).optional(),
  rare_events: value(asBoolean),
  events: z.record(z.string(), value(asRateOrPattern), 'expected a mapping from event names to rates').optional(),
};

const phaseSchema = mapping({ duration: value(asPhaseDuration), ...activityKeys });

export const workloadSchema = mapping({
  ...activityKeys,
  phases: z.array(phaseSchema, 'expected a list of phases').min(1, 'the list of phases is empty').optional(),
  repeat: value(asBoolean),
  extends: value(asText),
  description: value(asText),
  $schema: value(asText),
  version: formatVersion,
});

export type WorkloadSettings = z.output<typeof workloadSchema>;

/** The high-level keys of one phase. */
export type ActivitySettings = Pick<WorkloadSettings, Exclude<keyof typeof activityKeys, 'events'>>;

export const activityKeyNames = Object.keys(activityKeys).filter(
  (key) => key !== 'events',
) as (keyof ActivitySettings)[];

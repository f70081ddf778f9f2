/*
 * Turns top-down shares into a repeating schedule that gives every dispatch slot of every cycle exactly one use, so the
 * top-down events add up to the total slots at any instant.
 *
 * 1. The period is the shortest in which every share is a whole number of slots, or `LONGEST_SCHEDULE` with rounding.
 * 2. The front end's lost slots fill whole cycles as far as `starved` says, and the rest are spread evenly.
 * 3. Retiring, wasted and sibling slots fill the free slots in turn, from cycle 0 on. The back end gets the rest.
 * 4. The cycles are shuffled, so that any stretch of them is close to the shares.
 */
import { present, range } from '../../base/collections';
import { InputError } from '../../base/input/input-error';
import { smaller } from '../../base/numbers';
import { atMost, floorOf, gcd, lcm, Ratio, rounded, toNumber } from '../../base/ratio';
import { mapValues } from '../collections';
import type { ActivitySettings } from './schema';

export type SlotUse = 'frontend' | 'retiring' | 'wasted' | 'sibling' | 'backend';

/** How a thread's dispatch slots are used. The shares add up to 1. */
export type SlotShares = Readonly<Record<SlotUse, Ratio>>;

const asPercent = (share: Ratio): string => `${Number((toNumber(share) * 100).toPrecision(6))}%`;

/**
 * Completes the workload's top-down shares: retiring follows from the IPC, and the back end takes the rest.
 * @param saturates whether an IPC too high for the other shares is accepted, as coming from fused instructions
 */
export function slotShares(
  topdown: ActivitySettings['topdown'] = {},
  ipc: Ratio | undefined,
  width: Ratio,
  saturates: boolean,
): SlotShares {
  const {
    frontend_bound: frontend = Ratio.zero,
    bad_speculation: wasted = Ratio.zero,
    smt_contention: sibling = Ratio.zero,
  } = topdown;
  const stalled = Ratio.sum([frontend, wasted, sibling, topdown.backend_bound ?? Ratio.zero]);
  const left = Ratio.one.sub(atMost(stalled, Ratio.one));
  // If the back end's share is given too, retiring is what the other shares leave.
  const implied = topdown.backend_bound ? left : atMost((ipc ?? Ratio.one).div(width), saturates ? left : Ratio.one);
  const retiring = topdown.retiring ?? implied;
  const total = stalled.add(retiring);
  if (total.gt(Ratio.one) || (topdown.backend_bound && Ratio.one.gt(total))) {
    const origin =
      topdown.retiring || topdown.backend_bound
        ? ''
        : `, with the ${asPercent(retiring)} retiring that the IPC implies,`;
    throw new InputError(`the shares${origin} add up to ${asPercent(total)}, not 100%`);
  }
  return { frontend, retiring, wasted, sibling, backend: topdown.backend_bound ?? Ratio.one.sub(total) };
}

/** The shares of one of several threads that take a core's slots in turn. */
export const inTurns = (shares: SlotShares, threads: number): SlotShares => ({
  ...mapValues(shares, (share) => share.div(threads)),
  sibling: Ratio.of(threads - 1, threads),
});

const LONGEST_SCHEDULE = 10_000n;
const GOLDEN_SECTION = 0.618;

/**
 * For each use, the number of slots in each cycle of one period.
 * @param starved the share of the front end's lost slots that fall in cycles in which it delivers nothing at all
 */
export function scheduleSlots(shares: SlotShares, starved: Ratio, width: number): Record<SlotUse, number[]> {
  const starvedCycles = shares.frontend.mul(starved);
  const perCycle = Object.values(shares).map((share) => share.mul(width));
  const exact = [starvedCycles, ...perCycle].reduce((period, rate) => lcm(period, rate.d), 1n);
  const period = Number(smaller(exact, LONGEST_SCHEDULE));
  const slotsOf = (share: Ratio): number => Number(rounded(share.mul(period * width)));

  const empty = Number(floorOf(starvedCycles.mul(period)));
  const thin = slotsOf(shares.frontend) - empty * width;
  const thinBy = (cycle: number): number => Math.floor((thin * (cycle - empty)) / (period - empty));
  const frontend = range(period).map((cycle) => (cycle < empty ? width : thinBy(cycle + 1) - thinBy(cycle)));

  const room = frontend.map((slots) => width - slots);
  const fill = (slots: number): number[] =>
    room.map((free, cycle) => {
      const taken = Math.min(free, slots);
      slots -= taken;
      room[cycle] = free - taken;
      return taken;
    });
  // A stride that is coprime to the period visits every cycle once, and the golden section spreads them evenly.
  let stride = Math.ceil(period * GOLDEN_SECTION);
  while (gcd(BigInt(stride), BigInt(period)) !== 1n) stride++;
  const shuffled = (values: readonly number[]): number[] =>
    values.map((_, cycle) => present(values[((cycle + 1) * stride) % period]));
  return {
    frontend: shuffled(frontend),
    retiring: shuffled(fill(slotsOf(shares.retiring))),
    wasted: shuffled(fill(slotsOf(shares.wasted))),
    sibling: shuffled(fill(slotsOf(shares.sibling))),
    backend: shuffled(room),
  };
}

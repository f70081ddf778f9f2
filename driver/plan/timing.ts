import { NS_PER_SECOND, parsePositiveDurationNs } from '../../base/duration';
import { at, InputError } from '../../base/input/input-error';
import { larger, smaller } from '../../base/numbers';
import type { CountRegister } from '../boxes/box-driver';

/** The `turn`, `firstTurn`, `poll`, `duration` and `interval` of a request. */
export interface Timing {
  readonly turnNs?: bigint | undefined;
  readonly firstTurnNs?: bigint | undefined;
  readonly pollNs?: bigint | undefined;
  readonly durationNs?: bigint | undefined;
  readonly intervalNs?: bigint | undefined;
}

const KEYS = ['turn', 'firstTurn', 'poll', 'duration', 'interval'] as const;

export function timingOf(request: Partial<Record<(typeof KEYS)[number], unknown>>): Timing {
  const [turnNs, firstTurnNs, pollNs, durationNs, intervalNs] = KEYS.map((key) => {
    const text = request[key];
    if (text !== undefined && typeof text !== 'string')
      throw new InputError(`${key} is a duration with its unit, such as '4ms'`);
    return text === undefined ? undefined : at(key, () => parsePositiveDurationNs(text));
  });
  return { turnNs, firstTurnNs, pollNs, durationNs, intervalNs };
}

/** A caller who rules out every poll knows that nobody else writes to the machine. */
export const neverPolls = ({ pollNs = 0n, durationNs = 3600n * NS_PER_SECOND }: Timing): boolean => pollNs > durationNs;

const USUAL_TURN_NS = 1_000_000n;
/** Enough turns to follow a workload's phases to about 1%, and few enough that a simulated day runs quickly. */
const TURNS_IN_A_RUN = 120n;
/** Turns that start shorter than usual grow faster, since each costs accesses on every CPU. */
const TURNS_IN_A_SHORT_RUN = 20n;

export const divideUp = (a: bigint, b: bigint): bigint => (a + b - 1n) / b;

/**
 * The length of each turn in the next round. A known duration or interval is divided into whole rounds, so that every
 * event gets an equal share of it. If neither is known, turns grow longer as the run goes on.
 */
export function turnLengthNs(timing: Timing, turns: number, elapsedNs: bigint): bigint {
  const { turnNs, firstTurnNs = USUAL_TURN_NS, durationNs, intervalNs } = timing;
  if (turnNs !== undefined) return turnNs;
  const round = BigInt(turns);
  const known = durationNs !== undefined && elapsedNs < durationNs ? durationNs : undefined;
  const window = intervalNs === undefined ? known : smaller(intervalNs, known ?? intervalNs);
  if (window === undefined) {
    const early = larger(firstTurnNs, smaller(USUAL_TURN_NS, elapsedNs / TURNS_IN_A_SHORT_RUN));
    return larger(early, elapsedNs / TURNS_IN_A_RUN);
  }
  const enough = divideUp(TURNS_IN_A_RUN * window, round * (known ?? window));
  const most = larger(1n, smaller(enough, window / (round * USUAL_TURN_NS)));
  // Prefer whole microseconds: such turns hold whole cycles, so a steady rate scales back to its exact count.
  for (let rounds = most; 2n * rounds > most; rounds--)
    if (window % (round * rounds * 1000n) === 0n) return window / (round * rounds);
  return divideUp(window, round * most);
}

/** The shortest time in which a counter could run through its whole range. */
export const wrapTimeNs = ({ width, fastestRate }: CountRegister): bigint =>
  (NS_PER_SECOND << BigInt(width)) / fastestRate;

/** Polling twice per wrap allows for a late timer. A counter that is zeroed at half full is polled twice as often. */
export const pollTimeNs = (countRegister: CountRegister): bigint =>
  wrapTimeNs(countRegister) / (countRegister.mustNotOverflow ? 4n : 2n);

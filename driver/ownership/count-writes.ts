// Tells when someone else has written to a count register. The count then moves back, or further than it can.

import { NS_PER_SECOND } from '../../base/duration';
import { bitAt } from '../../base/numbers';
import type { CountRegister } from '../boxes/box-driver';

/** Allows for a difference between the bus's clock and the counter's. */
const SLACK_NS = 1_000_000n;

/**
 * Other tools zero a count, or write a value near 0 or near the top. A counter starts far from all of those, and far
 * below half of its range. It starts lower if a write keeps only 31 bits, and at 0 if PERF_METRICS divides it.
 */
export const startValueOf = ({ ref, width, shares }: CountRegister): bigint =>
  shares ? 0n : bitAt(ref.extendsSign ? 30 : Math.min(width, 48) - 4);

/** Whether counting alone cannot take the counter from one value to the other within `ns`. */
export const wasWritten = ({ width, fastestRate }: CountRegister, from: bigint, to: bigint, ns: bigint): boolean =>
  BigInt.asUintN(width, to - from) * NS_PER_SECOND > fastestRate * (ns + SLACK_NS);

/** For how long the counter cannot wrap. After that, a write of 0 would look like its wrap. */
export const timeToWrapNs = ({ width, fastestRate }: CountRegister, value: bigint): bigint =>
  (BigInt.asUintN(width, ~value) * NS_PER_SECOND) / fastestRate - SLACK_NS;

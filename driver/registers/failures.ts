import { BusError, type BusErrorCode } from '../../pmu/bus/bus';
import { DriverError } from '../../base/driver-error';

/** Why an event has no value. `not supported` is final; `not counted` depends on the run. */
export interface NotCountedReason {
  readonly status: 'not supported' | 'not counted';
  readonly reason: string;
  /** Linux's error, if an access was refused. */
  readonly code?: BusErrorCode;
  /** Whether the box's CPU was offline and had no events, so that a sum is whole without it. */
  readonly wasOffline?: boolean;
}

export const notCounted = (reason: string): NotCountedReason => ({ status: 'not counted', reason });

/** A register that answers without an error, and does not work. */
export class SilentFailure extends DriverError {
  /** @param isDead whether it reads as it would if no device were behind it */
  constructor(
    message: string,
    readonly isDead: boolean,
  ) {
    super(message);
  }
}

export const hasCode = (error: unknown, ...codes: BusErrorCode[]): error is BusError =>
  error instanceof BusError && codes.includes(error.code);

/** An allowlist keeps single registers, or bits, from us. The rest of their box may still serve. */
export const isDenial = (error: unknown): boolean =>
  error instanceof SilentFailure ? !error.isDead : hasCode(error, 'EACCES');

export const isMissingDevice = (error: unknown): error is BusError => hasCode(error, 'ENOENT', 'ENXIO');

/** A register that is out of our reach costs the counts that need it. Any other error ends the run. */
export const isRecoverable = (error: unknown): error is BusError | SilentFailure =>
  error instanceof SilentFailure || isMissingDevice(error) || hasCode(error, 'EACCES', 'EPERM');

/** Throws the error again, unless a run can go on after it. */
export function reasonFor(error: unknown): NotCountedReason {
  if (!isRecoverable(error)) throw error;
  const whyNot = notCounted(error.message);
  if (error instanceof BusError) return { ...whyNot, code: error.code };
  return error.isDead ? whyNot : { ...whyNot, code: 'EACCES' };
}

/** What `action` gives, or `otherwise` if a register that it needs is out of reach. */
export function unlessRefused<T>(action: () => T, otherwise: () => T): T {
  try {
    return action();
  } catch (error) {
    if (!isRecoverable(error)) throw error;
    return otherwise();
  }
}

import { DriverError } from '../../base/driver-error';
import { quote } from '../../base/input/input-error';
import { BusError, type BusErrorCode } from '../../pmu/bus/bus';

/** Why an event has no value. `not supported` is permanent, and `not counted` depends on the run. */
export interface NotCountedReason {
  readonly status: 'not supported' | 'not counted';
  readonly reason: string;
  /** Linux's error code, if an access was refused. */
  readonly code?: BusErrorCode;
  /** The box's CPU was offline for the whole interval. It had no events, so a sum is complete without it. */
  readonly wasOffline?: boolean;
}

export const notCounted = (reason: string): NotCountedReason => ({ status: 'not counted', reason });

/** An access succeeded, but the register does not work: it ignores writes, or reads as if no device were there. */
export class SilentFailure extends DriverError {
  /** @param isDead true if the device seems to be missing, and false if an allowlist seems to mask the write */
  constructor(
    message: string,
    readonly isDead: boolean,
  ) {
    super(message);
  }
}

/** The part has an event, but this machine lacks something that the event needs. */
export class UnsupportedHere extends DriverError {
  constructor(
    event: string,
    readonly reason: string,
  ) {
    super(`${quote(event)} is not supported: ${reason}`);
  }
}

/** An access raises #GP every time: this machine does not have the register, or has it locked. */
export class FaultingRegister extends BusError {
  constructor({ code, message }: BusError) {
    super(code, message);
    this.message = message;
  }
}

/** Makes an access that failed with EIO once more, to tell a missing register from a failure that ends the run. */
export function diagnosed(error: unknown, again: () => unknown): unknown {
  if (!hasCode(error, 'EIO') || error instanceof FaultingRegister) return error;
  try {
    again();
    return error;
  } catch (second) {
    return hasCode(second, 'EIO') && second.message === error.message ? new FaultingRegister(error) : error;
  }
}

export const hasCode = (error: unknown, ...codes: BusErrorCode[]): error is BusError =>
  error instanceof BusError && codes.includes(error.code);

/** Whether one register, or some of its bits, is denied or missing. The box's other counters may still be usable. */
export const isDenial = (error: unknown): boolean =>
  error instanceof SilentFailure ? !error.isDead : error instanceof FaultingRegister || hasCode(error, 'EACCES');

export const isMissingDevice = (error: unknown): error is BusError => hasCode(error, 'ENOENT', 'ENXIO');

/** An unreachable register loses only the counts that need it. Any other error ends the run. */
export const isRecoverable = (error: unknown): error is BusError | SilentFailure =>
  error instanceof SilentFailure ||
  error instanceof FaultingRegister ||
  isMissingDevice(error) ||
  hasCode(error, 'EACCES', 'EPERM');

/** Turns a recoverable error into the reason why an event is not counted, and rethrows any other error. */
export function reasonFor(error: unknown): NotCountedReason {
  if (error instanceof UnsupportedHere) return { status: 'not supported', reason: error.reason };
  if (!isRecoverable(error)) throw error;
  if (error instanceof BusError) return { ...notCounted(error.message), code: error.code };
  return { ...notCounted(error.message), ...(!error.isDead && { code: 'EACCES' }) };
}

/** Returns the result of `action`, or undefined if a register that it needs is unreachable. */
export function unlessRefused<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (!isRecoverable(error)) throw error;
    return undefined;
  }
}

import type { Machine } from '../sim/machine';
import type { CheckOptions } from './check/checker';
import { type Watch, watch as watchSimulated } from './check/watch';
import { faults } from './kit/arbitraries/faults';
import { machines } from './kit/arbitraries/machines';
import { operations } from './kit/arbitraries/operations';
import { requests } from './kit/arbitraries/requests';
import { workloads } from './kit/arbitraries/workloads';
import { scenarios } from './kit/driver-property';
import { asSimulated } from './kit/simulated';
import { type Recording, recordMachine as recordSimulated } from './trace/record';

export type { CheckOptions } from './check/checker';
export { checkFile } from './check/check-file';
export type { CheckFileOptions } from './check/check-file';
export { formatFinding, isFailure } from './check/finding';
export type { Finding, Severity } from './check/finding';
export { watchBus } from './check/watch';
export type { Watch } from './check/watch';

/** Checks a machine's traffic from now on. */
export const watch = (machine: Machine, options?: CheckOptions): Watch => watchSimulated(asSimulated(machine), options);

export { recordBus } from './trace/record';
export type { Recording } from './trace/record';
export { ReplayMismatch } from './trace/replay/mismatch';
export { replayTrace } from './trace/replay/replay';
export type { Replay, ReplayOptions } from './trace/replay/replay';

/** Writes a machine's traffic to a trace from now on. */
export const recordMachine = (machine: Machine, path: string): Recording => recordSimulated(asSimulated(machine), path);

export const arbitraries = { machines, workloads, requests, faults, operations, scenarios };
export type { Operation, Request, SamplingRequest, Scenario } from './kit/scenario';

export { matchers } from './kit/matchers';
export type { PmulabMatchers } from './kit/matchers';

export type { DriverAdapter, Result, Results, Session, Supports } from './kit/adapter';
export { verifyDriver } from './kit/campaign';
export type { Report, VerifyOptions } from './kit/campaign';
export { driverProperty } from './kit/driver-property';
export type { Failure } from './kit/failure';
export { pmulabDriver } from './kit/own-driver';
export type { Narrowing } from './kit/scope';

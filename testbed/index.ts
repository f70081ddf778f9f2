import type { Bus } from '../pmu/bus/bus';
import type { Machine, MachineChoice } from '../sim';
import type { CheckOptions } from './check/checker';
import { type Watch, watch as watchSimulated } from './check/watch';
import { faults } from './verify/arbitraries/faults';
import { machines } from './verify/arbitraries/machines';
import { operations } from './verify/arbitraries/operations';
import { requests } from './verify/arbitraries/requests';
import { workloads } from './verify/arbitraries/workloads';
import { scenarios } from './verify/driver-property';
import { asSimulated } from './verify/foreign-values';
import { type Recording, recordBus as recordAnyBus, recordMachine as recordSimulated } from './trace/record';

export type { CheckOptions } from './check/checker';
export { checkFile } from './check/check-file';
export type { CheckFileOptions } from './check/check-file';
export type { CheckCoverage } from './check/coverage';
export { formatFinding, isFailure } from './check/finding';
export type { Finding, Severity } from './check/finding';
export type { AccessOrigin } from '../pmu/bus/traffic';
export { watchBus } from './check/watch';
export type { Watch } from './check/watch';

/** Starts the checker on a machine's traffic. */
export const watch = (machine: Machine, options?: CheckOptions): Watch => watchSimulated(asSimulated(machine), options);

export type { Recording } from './trace/record';
export { ReplayMismatch } from './trace/replay/mismatch';
export { replayTrace } from './trace/replay/replay';
export type { Replay, ReplayOptions } from './trace/replay/replay';

/** Starts writing the traffic of any bus to a trace file. `machine` says what is behind the bus. */
export const recordBus: (bus: Bus, path: string, machine: MachineChoice) => Recording = recordAnyBus;

/** Starts writing a machine's traffic to a trace file. */
export const recordMachine = (machine: Machine, path: string): Recording => recordSimulated(asSimulated(machine), path);

export { exec } from './exec/exec';
export type { ProgramOptions, ProgramRun } from './exec/exec';
export type { TruthLine } from './truth/truth-lines';

export const arbitraries = { machines, workloads, requests, faults, operations, scenarios };
export type { Operation, Request, SamplingRequest, Scenario } from './verify/scenario';

export { matchers } from './verify/matchers';
export type { PmulabMatchers } from './verify/matchers';

export type { DriverAdapter, Result, Results, Session, Supports } from './verify/adapter';
export { verifyDriver } from './verify/campaign';
export type { Report, VerifyOptions } from './verify/campaign';
export { verifyCommand } from './verify/command/campaign';
export type { CommandFailure, CommandReport, VerifyCommandOptions } from './verify/command/options';
export { driverProperty } from './verify/driver-property';
export type { Failure } from './verify/failure';
export { pmulabDriver } from './verify/own-driver';
export type { Narrowing } from './verify/scope';

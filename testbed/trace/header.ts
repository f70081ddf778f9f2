import { parseDurationNs } from '../../base/duration';
import { ifValid, InputError } from '../../base/input/input-error';
import { chooseFaults, type ChosenFault } from '../../sim';
import type { JsonFields } from './fields';

const FORMAT = 'pmulab-trace';
const VERSION = 1;

/** What a machine file holds. */
export type MachineSettings = Readonly<Record<string, unknown>>;

/** The first line of a trace: where the run took place. */
export interface TraceHeader {
  /** `createMachine` takes it as it is. */
  readonly machine: MachineSettings;
  /** False for a bus that was recorded from outside, such as a host's. */
  readonly simulated: boolean;
  /** Whether PMIs could reach the driver. */
  readonly interrupts: boolean;
  /** As `--workload` takes it. */
  readonly workload?: string;
  readonly seed?: string;
  /** As `--fault` takes them. */
  readonly faults: readonly string[];
  /** What the user asked the driver to count, as `-e` takes it. */
  readonly events?: readonly string[];
}

/** Whether the run began with every register at its reset value. */
export const isFromReset = (header: TraceHeader | undefined): boolean =>
  header !== undefined && header.simulated && header.faults.length === 0;

/** The header's faults, parsed. A fault that this release does not know is left out. */
const faultsOf = (header: TraceHeader | undefined): ChosenFault[] =>
  (header?.faults ?? []).flatMap((text) => ifValid(() => chooseFaults([text])) ?? []);

/** How long each access took. It is 0 unless the run had the fault `access-time`. */
export const accessNsOf = (header: TraceHeader | undefined): bigint =>
  parseDurationNs(faultsOf(header).find(({ kind }) => kind.name === 'access-time')?.value ?? '0');

/** Settings that came from a program may hold a `bigint`. */
export const toJson = (settings: object): string =>
  JSON.stringify(settings, (_, value: unknown) => (typeof value === 'bigint' ? String(value) : value));

/** Those who read a trace bound its lines, which a long description or an inline workload could pass. */
const LONGEST_NOTE = 16 * 1024;

export function headerLine({ machine, workload, events, ...rest }: TraceHeader): string {
  const short = <T>(note: T): T | undefined => (Buffer.byteLength(toJson([note])) <= LONGEST_NOTE ? note : undefined);
  return toJson({
    format: FORMAT,
    version: VERSION,
    machine: { ...machine, description: short(machine.description) },
    ...rest,
    workload: short(workload),
    events: short(events),
  });
}

export const isHeader = (fields: JsonFields): boolean => fields.has('format');

export function parseHeader(fields: JsonFields): TraceHeader {
  if (!isHeader(fields) || fields.word('format') !== FORMAT)
    throw new InputError(`not a trace: its first line must be a header with "format":"${FORMAT}"`);
  const version = fields.index('version');
  if (version > VERSION)
    throw new InputError(
      `the trace has format version ${version}, and this pmulab reads up to ${VERSION}; upgrade pmulab`,
    );
  if (version === 0) throw new InputError('there is no format version 0');
  return {
    machine: fields.mapping('machine'),
    simulated: fields.flag('simulated'),
    interrupts: fields.flag('interrupts'),
    workload: fields.has('workload') ? fields.text('workload') : undefined,
    seed: fields.has('seed') ? fields.text('seed') : undefined,
    faults: fields.has('faults') ? fields.list('faults', (item) => item.text('faults')) : [],
    events: fields.has('events') ? fields.list('events', (item) => item.text('events')) : undefined,
  };
}

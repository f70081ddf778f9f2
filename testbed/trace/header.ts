import { parseDurationNs } from '../../base/duration';
import { ifValid, InputError } from '../../base/input/input-error';
import type { MachineSettings } from '../../machines/load-machine';
import { chooseFaults } from '../../sim';
import type { JsonFields } from './fields';

const FORMAT = 'pmulab-trace';
const VERSION = 1;
/** The header's key that promises a last line with `"end":true`. Release 0.1.0 wrote neither. */
export const MARKS_END = 'marks-end';

/** The first line of a trace, which describes the machine and the run. */
export interface TraceHeader {
  /** The settings of a machine file, which `createMachine` accepts. */
  readonly machine: MachineSettings;
  /** False if the trace came from `recordBus`, as a host's does. */
  readonly simulated: boolean;
  /** Whether PMIs could reach the driver. */
  readonly interrupts: boolean;
  /** In the form that `--workload` takes. */
  readonly workload?: string;
  readonly seed?: string;
  /** In the form that `--fault` takes. */
  readonly faults: readonly string[];
  /** The events that the driver was asked to count, in the form that `-e` takes. */
  readonly events?: readonly string[];
}

/** Whether the run began with every register at its reset value. */
export const isFromReset = (header: TraceHeader | undefined): boolean =>
  header !== undefined && header.simulated && header.faults.length === 0;

/** How long each access took. It is 0 unless the run had the fault `access-time`. */
export function accessNsOf(header: TraceHeader | undefined): bigint {
  // A later release may have written faults that this one does not know.
  const faults = (header?.faults ?? []).flatMap((text) => ifValid(() => chooseFaults([text])) ?? []);
  return parseDurationNs(faults.find(({ kind }) => kind.name === 'access-time')?.value ?? '0');
}

/** Like `JSON.stringify`, but writes a `bigint` as a decimal string. */
export const toJson = (settings: object): string =>
  JSON.stringify(settings, (_, value: unknown) => (typeof value === 'bigint' ? String(value) : value));

/** Readers limit the length of a line, so the header omits a description, workload or event list longer than this. */
const MAX_NOTE_BYTES = 16 * 1024;

export function headerLine({ machine, workload, events, ...rest }: TraceHeader): string {
  const short = <T>(note: T): T | undefined => (Buffer.byteLength(toJson([note])) <= MAX_NOTE_BYTES ? note : undefined);
  return toJson({
    format: FORMAT,
    version: VERSION,
    [MARKS_END]: true,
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

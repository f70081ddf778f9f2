import { InputError } from '../../pmu/base/input-error';
import { Fields } from './fields';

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
  /** The name or path that the user gave. */
  readonly workload?: string;
  readonly seed?: bigint;
  /** As `--fault` takes them. */
  readonly faults: readonly string[];
}

export const headerLine = (header: TraceHeader): string =>
  JSON.stringify({ format: FORMAT, version: VERSION, ...header }, (_, value: unknown) =>
    typeof value === 'bigint' ? String(value) : value,
  );

export const isHeader = (fields: Fields): boolean => fields.has('format');

export function parseHeader(fields: Fields): TraceHeader {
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
    seed: fields.has('seed') ? fields.integer('seed', 160) : undefined,
    faults: fields.has('faults') ? fields.list('faults', (item) => item.text('faults')) : [],
  };
}

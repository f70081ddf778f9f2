import { groupBy } from '../../base/collections';
import type { Capture } from '../capture/capture';
import type { ProbeResult } from './probe';

const FORMAT = 'pmulab-probe';
const VERSION = 1;

/** All that a probe found. It does not identify the machine: it has no host name, serial number or time. */
export interface ProbeReport {
  /** The release whose model the host was compared with. */
  readonly pmulab: string;
  readonly capture: Capture;
  readonly isVirtual: boolean;
  readonly microcode: string | undefined;
  readonly results: readonly ProbeResult[];
  readonly leftOut: ReadonlyMap<string, string>;
}

export const differencesIn = (results: readonly ProbeResult[]): Map<string, ProbeResult[]> =>
  groupBy(
    results.filter(({ outcome }) => outcome === 'different'),
    ({ behaviour }) => behaviour,
  );

export function reportText({ pmulab, capture, isVirtual, microcode, results, leftOut }: ProbeReport): string {
  const about = { pmulab, machine: capture.settings, notes: capture.notes, virtual: isVirtual, microcode };
  const findings = {
    differences: [...differencesIn(results).keys()],
    'left-out': Object.fromEntries(leftOut),
    results,
  };
  return JSON.stringify({ format: FORMAT, version: VERSION, ...about, ...findings }, undefined, 2);
}

import { formatSeconds } from '../../base/duration';
import { hex } from '../../base/numbers';
import { sizeOf } from '../../pmu/bus/target';
import type { Traffic, Transfer } from '../../pmu/bus/traffic';

/** The command that makes this access. */
export function commandFor(transfer: Transfer): string {
  const value = transfer.kind === 'write' ? transfer.value : undefined;
  switch (transfer.space) {
    case 'msr': {
      const place = `-p ${transfer.cpu} ${hex(transfer.address)}`;
      return value === undefined ? `rdmsr ${place}` : `wrmsr ${place} ${hex(value)}`;
    }
    case 'rdpmc':
      return `rdpmc -p ${transfer.cpu} ${hex(transfer.index)}`;
    case 'pci': {
      // A driver under test may have asked for any name, and the script may be run by a real shell.
      const slot = transfer.pciFunction.replace(/[^\w:.]/g, '_') || '_';
      return `setpci -s ${slot} ${transfer.offset.toString(16)}.l${value === undefined ? '' : `=${value.toString(16)}`}`;
    }
    case 'mmio':
      return `devmem ${hex(transfer.address)} ${8 * sizeOf(transfer)}${value === undefined ? '' : ` ${hex(value)}`}`;
  }
}

const commentText = (text: string): string => text.replace(/[\p{Cc}\u2028\u2029]/gu, ' ');

function lineFor(transfer: Transfer): string {
  const outcome =
    transfer.error ?? (transfer.kind === 'read' && transfer.value !== undefined ? hex(transfer.value) : '');
  const command = commandFor(transfer) + (outcome && `  # ${outcome}`);
  return transfer.agent === undefined ? command : `# ${commentText(transfer.agent)}: ${command}`;
}

/**
 * Turns traffic into the lines of a register script. Elapsed time becomes `sleep`. Read values, PMIs and other owners'
 * accesses become comments, because the machine produces those itself. Queries such as CPUID are left out.
 */
export class ScriptPrinter {
  /**
   * @param nowNs the time at which the script begins; by default, that of the first access
   * @param accessNs how long an access takes on the machine that will run the script
   */
  constructor(
    private nowNs?: bigint,
    private readonly accessNs = 0n,
  ) {}

  linesFor(traffic: Traffic): string[] {
    if (traffic.kind === 'pmi') {
      // Times are rounded down, so sleep 1 ns longer. Otherwise the handler could run before the overflow.
      return [...this.sleepUntil(traffic.timeNs, 1n), `# pmi cpu=${traffic.cpu}`];
    }
    if (traffic.kind !== 'read' && traffic.kind !== 'write') return [];
    if (traffic.agent !== undefined) return [lineFor(traffic)];
    // An access is stamped with the time at which it ends.
    const lines = [...this.sleepUntil(traffic.timeNs, -this.accessNs), lineFor(traffic)];
    if (this.nowNs !== undefined) this.nowNs += this.accessNs;
    return lines;
  }

  /** Returns no line if that time has already been reached. */
  sleepUntil(timeNs: bigint | undefined, offsetNs = 0n): string[] {
    if (timeNs === undefined) return [];
    const ns = timeNs + offsetNs - (this.nowNs ??= timeNs + offsetNs);
    if (ns <= 0n) return [];
    this.nowNs += ns;
    return [`sleep ${formatSeconds(ns).replace(/\.?0+$/, '')}`];
  }
}

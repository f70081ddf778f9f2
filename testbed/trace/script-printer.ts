import { formatSeconds } from '../../pmu/base/duration';
import { hex } from '../../pmu/base/numbers';
import type { Traffic, Transfer } from '../../pmu/traffic';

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
      // A driver on trial may have asked for any name at all, and a script is also run by real shells.
      const slot = transfer.pciFunction.replace(/[^\w:.]/g, '_') || '_';
      return `setpci -s ${slot} ${transfer.offset.toString(16)}.l${value === undefined ? '' : `=${value.toString(16)}`}`;
    }
    case 'mmio':
      return `devmem ${hex(transfer.address)} 32`;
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
 * Traffic as the lines of a register script. Time becomes `sleep`. What a read gave, a PMI and another owner's
 * access become comments, since the machine makes those itself. Queries are left out.
 * @param startNs the time at which the script begins; by default, that of the first access
 */
export function* scriptLines(traffic: Iterable<Traffic>, startNs?: bigint): Generator<string> {
  let nowNs = startNs;
  for (const each of traffic) {
    if (each.kind !== 'read' && each.kind !== 'write' && each.kind !== 'pmi') continue;
    // Times are rounded down, and an overflow falls between two nanoseconds: its handler must not come before it.
    const timeNs = each.kind === 'pmi' && each.timeNs !== undefined ? each.timeNs + 1n : each.timeNs;
    nowNs ??= timeNs;
    if (timeNs !== undefined && nowNs !== undefined && timeNs > nowNs) {
      yield `sleep ${formatSeconds(timeNs - nowNs).replace(/\.?0+$/, '')}`;
      nowNs = timeNs;
    }
    yield each.kind === 'pmi' ? `# pmi cpu=${each.cpu}` : lineFor(each);
  }
}

import { hex, setBitPositions } from '../../base/numbers';
import { fieldsOf } from '../../pmu/layout';
import { type Gate, isHidden } from '../../pmu/roles';
import type { Target } from '../../pmu/bus/target';
import { isUpperHalf } from './shadow/access';
import type { RegisterAccess, TraceStep } from './shadow/state';
import type { Shadow } from './shadow/shadow';

export function placeOf(target: Target): string {
  switch (target.space) {
    case 'msr':
      return `MSR ${hex(target.address)} on CPU ${target.cpu}`;
    case 'rdpmc':
      return `RDPMC ${hex(target.index)} on CPU ${target.cpu}`;
    case 'pci':
      return `offset ${hex(target.offset)} of ${target.pciFunction}`;
    case 'mmio':
      return `address ${hex(target.address)}`;
  }
}

/** `bit 7`, or `bits 3, 63:32`. */
export function bitList(bits: bigint): string {
  const positions = setBitPositions(bits);
  const highs = positions.filter((bit) => !positions.includes(bit + 1));
  const runs = positions
    .filter((bit) => !positions.includes(bit - 1))
    .map((low, run) => (highs[run] === low ? String(low) : `${highs[run] ?? low}:${low}`));
  return `bit${positions.length === 1 ? '' : 's'} ${runs.join(', ')}`;
}

/** Describes an access: the register, its value, the fields that are not 0, and the event that it selects. */
export function decoded({ decoder }: Shadow, at: TraceStep | RegisterAccess): string {
  const { transfer } = at;
  const value = transfer.value === undefined ? '' : ` = ${hex(transfer.value)}`;
  if (!('def' in at)) return placeOf(transfer) + value;
  const { name, layout, counter, box } = at.def;
  const heading = `${name}${isUpperHalf(at) ? ', upper half' : ''} (${placeOf(transfer)})${value}`;
  const fields = fieldsOf(layout)
    .filter(([key, field]) => key !== 'count' && field.isSet(at.value))
    .map(([, field]) => (field.width === 1 ? field.name : `${field.name}=${hex(field.readWide(at.value))}`));
  const selects = box && counter?.role === 'control' && !counter.fixed && at.value !== 0n && !isUpperHalf(at);
  const event = selects ? ` (${decoder.of(box.unit, at.value).name()})` : '';
  return heading + (fields.length > 0 ? `: ${fields.join(' ')}` : '') + event;
}

/** A clause for a message, which says why a shut gate stops its counters. */
export function whenShut(gate: Gate): string {
  const { def, field, mask, open } = gate;
  if (open !== 0n) return `bit ${setBitPositions(mask).join(', ')} of ${def.name} is clear`;
  if (isHidden(gate) && def.governs) return `the socket is frozen (${def.name})`;
  return `${field.name} is set in ${def.name}`;
}

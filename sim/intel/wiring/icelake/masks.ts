import { present } from '../../../../base/collections';
import type { EventSelection } from '../../../signals/sub-event';
import type { BoxTable } from '../server/box';

/** The part of the unit mask that starts at bit 32. */
export const extendedMask = ({ unit, control }: EventSelection): bigint =>
  unit.control.fields.umask_ext?.readWide(control) ?? 0n;

/** The entries of a Skylake-SP table whose masks mean the same on the later parts. Spaces separate the names. */
export const only = (table: BoxTable, names: string): BoxTable =>
  Object.fromEntries(names.split(' ').map((name) => [name, present(table[name])]));

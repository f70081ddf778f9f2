import type { Identity } from '../cpuid';
import { ARCHITECTURAL } from '../intel/architectural';
import { coreUnit } from './core';
import type { AmdPart } from './design';
import { zen4 } from './parts';

/** Family 15h has the same registers, but restricts many events to some of the counters. */
const FIRST_ZEN_FAMILY = 0x17;

export const isZen = ({ vendorId, family }: Identity): boolean =>
  vendorId === zen4.vendorId && family >= FIRST_ZEN_FAMILY;

/** A Zen that no part describes has only what CPUID announces of its cores: the counters, and their global registers. */
export const architecturalZen = ({ family, model }: Identity): AmdPart => ({
  ...zen4,
  name: ARCHITECTURAL,
  title: 'an unknown AMD processor',
  family,
  models: [[model, model]],
  units: [coreUnit],
  slotsPerCycle: undefined,
  registers: (counts) => zen4.registers(counts).filter(({ box }) => box?.unit === coreUnit),
});

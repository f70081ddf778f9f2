import {
  ENERGY_BITS,
  readOnlyCount,
  type PlatformRegisters,
  MICROCODE_REVISION,
  raplUnitRegister,
} from '../platform-registers';
import { field, layout } from '../layout';
import type { RegisterDef } from '../register-def';

const revision = field('PatchLevel', '31:0', 'read-only');

/** Linux has the addresses of this file's registers in `msr-index.h`. */
const patchLevel = {
  name: 'PATCH_LEVEL',
  address: 0x8b,
  scope: 'thread',
  layout: layout({ revision }, { reset: revision.encode(MICROCODE_REVISION) }),
} satisfies RegisterDef;

/** The first P-state, which runs at the rate of the TSC. */
export const firstPState = {
  name: 'PStateDef0',
  address: 0xc001_0064,
  scope: 'core',
  layout: layout({ steps: field('CpuFid', '11:0'), enable: field('PstateEn', 63) }, { otherBits: 'kept' }),
} satisfies RegisterDef;
export const PSTATE_STEP_MHZ = 5;

const ENERGY_EXPONENT = 16;
const unitsPerJoule = 2 ** ENERGY_EXPONENT;

export const zen5PlatformRegisters: PlatformRegisters = {
  watts: { core: 5, socket: 40 },
  settings: [patchLevel, firstPState, raplUnitRegister('RAPL_PWR_UNIT', 0xc001_0299, ENERGY_EXPONENT)],
  counters: [
    { def: readOnlyCount('CORE_ENERGY_STAT', 0xc001_029a, 'core', ENERGY_BITS), counts: 'core-energy', unitsPerJoule },
    {
      def: readOnlyCount('PKG_ENERGY_STAT', 0xc001_029b, 'socket', ENERGY_BITS),
      counts: 'package-energy',
      unitsPerJoule,
    },
  ],
};

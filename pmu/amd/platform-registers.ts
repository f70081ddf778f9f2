import {
  ENERGY_BITS,
  readOnlyCount,
  type PlatformRegisters,
  MICROCODE_REVISION,
  raplUnitRegister,
} from '../platform-registers';
import { type Field, field, layout } from '../layout';
import type { RegisterDef } from '../register-def';

const revision = field('PatchLevel', '31:0', 'read-only');

/** Linux has the addresses of this file's registers in `msr-index.h`. */
const patchLevel = {
  name: 'PATCH_LEVEL',
  address: 0x8b,
  scope: 'thread',
  layout: layout({ revision }, { reset: revision.encode(MICROCODE_REVISION) }),
} satisfies RegisterDef;

/** The register of the first P-state, which runs at the rate of the TSC, and its value for a rate. */
export interface PStateFormat {
  readonly def: RegisterDef;
  valueFor(megahertz: number): bigint;
}

const enable = field('PstateEn', 63);

function pStateFormat(stepMhz: number, steps: Field, divisor?: { field: Field; value: number }): PStateFormat {
  const fields = { steps, ...(divisor && { divisor: divisor.field }), enable };
  return {
    def: { name: 'PStateDef0', address: 0xc001_0064, scope: 'core', layout: layout(fields, { otherBits: 'kept' }) },
    valueFor: (megahertz) =>
      enable.mask |
      steps.encode(Math.min(Math.round(megahertz / stepMhz), steps.read(steps.mask))) |
      (divisor?.field.encode(divisor.value) ?? 0n),
  };
}

export const steppedPState = pStateFormat(5, field('CpuFid', '11:0'));
/** Before Zen 5 the rate is 200 MHz times CpuFid, divided by CpuDfsId. */
export const dividedPState = pStateFormat(25, field('CpuFid', '7:0'), { field: field('CpuDfsId', '13:8'), value: 8 });

const ENERGY_EXPONENT = 16;
const unitsPerJoule = 2 ** ENERGY_EXPONENT;

const raplUnit = raplUnitRegister('RAPL_PWR_UNIT', 0xc001_0299, ENERGY_EXPONENT);
const counters: PlatformRegisters['counters'] = [
  { def: readOnlyCount('CORE_ENERGY_STAT', 0xc001_029a, 'core', ENERGY_BITS), counts: 'core-energy', unitsPerJoule },
  {
    def: readOnlyCount('PKG_ENERGY_STAT', 0xc001_029b, 'socket', ENERGY_BITS),
    counts: 'package-energy',
    unitsPerJoule,
  },
];

export const amdPlatformRegisters = (pState: PStateFormat): PlatformRegisters => ({
  watts: { core: 5, socket: 40 },
  settings: [patchLevel, pState.def, raplUnit],
  counters,
});

import { range } from '../../base/collections';
import {
  ENERGY_BITS,
  type PlatformCounter,
  readOnlyCount,
  type PlatformRegisters,
  MICROCODE_REVISION,
  type CountedQuantity,
  raplUnitRegister,
} from '../platform-registers';
import { type Field, field, type Fields, type Layout, layout } from '../layout';
import type { RegisterDef } from '../register-def';
import type { Scope } from '../topology';
import type { Chip, Rapl } from './chips';
import { IMC_COUNTERS, imcCounterRegister } from './client-uncore';
import type { MarkerDevice } from './design';

const readOnlyField = (name: string, bits: string | number): Field => field(name, bits, 'read-only');

function msr<L extends Layout>(name: string, address: number, scope: Scope, own: L): RegisterDef<L> {
  return { name, address, scope, layout: own };
}
const readOnly = <F extends Fields>(fields: F, reset = 0n): Layout<F> => layout(fields, { writesFault: true, reset });
const stored = <F extends Fields>(fields: F, reset = 0n): Layout<F> => layout(fields, { otherBits: 'kept', reset });

const revision = readOnlyField('Revision', '63:32');
/** Software writes 0 to this register before reading it. */
export const microcode = msr(
  'IA32_BIOS_SIGN_ID',
  0x8b,
  'thread',
  layout({ revision }, { reset: revision.encode(MICROCODE_REVISION) }),
);

export const coreThreadCount = msr(
  'MSR_CORE_THREAD_COUNT',
  0x35,
  'socket',
  readOnly({ threads: readOnlyField('Threads', '15:0'), cores: readOnlyField('Cores', '31:16') }),
);
export const platformInfo = msr(
  'MSR_PLATFORM_INFO',
  0xce,
  'socket',
  readOnly({ base: readOnlyField('MaxNonTurboRatio', '15:8'), lowest: readOnlyField('MaxEfficiencyRatio', '47:40') }),
);
export const perfStatus = msr('IA32_PERF_STATUS', 0x198, 'core', readOnly({ ratio: readOnlyField('Ratio', '15:8') }));
export const perfControl = msr('IA32_PERF_CTL', 0x199, 'thread', stored({ ratio: field('Ratio', '15:8') }));

const eightBytes = (name: string): Layout =>
  readOnly(Object.fromEntries(range(8).map((n) => [n, readOnlyField(`${name}${n}`, `${8 * n + 7}:${8 * n}`)])));
export const turboRatios = msr('MSR_TURBO_RATIO_LIMIT', 0x1ad, 'socket', eightBytes('Ratio'));
export const turboGroups = msr('MSR_TURBO_RATIO_LIMIT_CORES', 0x1ae, 'socket', eightBytes('Cores'));

export const uncoreRatios = msr(
  'MSR_UNCORE_RATIO_LIMIT',
  0x620,
  'socket',
  stored({ highest: field('MaxRatio', '6:0'), lowest: field('MinRatio', '14:8') }),
);
export const uncoreStatus = msr(
  'MSR_UNCORE_PERF_STATUS',
  0x621,
  'socket',
  readOnly({ ratio: readOnlyField('Ratio', '6:0') }),
);

const powerInfoLayout = readOnly({
  design: readOnlyField('ThermalSpecPower', '14:0'),
  lowest: readOnlyField('MinimumPower', '30:16'),
  highest: readOnlyField('MaximumPower', '46:32'),
});
export const packagePowerInfo = msr('MSR_PKG_POWER_INFO', 0x614, 'socket', powerInfoLayout);

const [HOTTEST_CELSIUS, USUAL_CELSIUS] = [100, 60];
const thermal = {
  below: readOnlyField('DigitalReadout', '22:16'),
  step: readOnlyField('Resolution', '30:27'),
  valid: readOnlyField('Valid', 31),
};
const thermalStatus = layout(thermal, {
  reset: thermal.below.encode(HOTTEST_CELSIUS - USUAL_CELSIUS) | thermal.step.encode(1) | thermal.valid.mask,
});
const target = readOnlyField('TemperatureTarget', '23:16');

const coreThermal = msr('IA32_THERM_STATUS', 0x19c, 'core', thermalStatus);
/** Intel reserves the top bits, but real parts set them as in a core's register, and PCM relies on that. */
export const packageThermal = msr('IA32_PACKAGE_THERM_STATUS', 0x1b1, 'socket', thermalStatus);

export const smiCount = msr('MSR_SMI_COUNT', 0x34, 'thread', readOnly({ count: readOnlyField('Count', '31:0') }));

/** The registers that every part has from Nehalem and Silvermont on. */
const modern: readonly RegisterDef[] = [
  smiCount,
  platformInfo,
  perfStatus,
  perfControl,
  msr('IA32_CLOCK_MODULATION', 0x19a, 'thread', layout({ duty: field('DutyCycle', '3:0'), on: field('Enable', 4) })),
  msr('MSR_TEMPERATURE_TARGET', 0x1a2, 'socket', layout({ target }, { reset: target.encode(HOTTEST_CELSIUS) })),
  msr('MSR_MISC_FEATURE_CONTROL', 0x1a4, 'core', stored({ off: field('PrefetchersOff', '3:0') })),
  turboRatios,
];
export const energyBias = msr('IA32_ENERGY_PERF_BIAS', 0x1b0, 'thread', layout({ hint: field('Hint', '3:0') }));

/** Nothing limits the model's clocks, so both halves read 0. Software can only clear the log's bits. */
const limitReasons = layout({ status: readOnlyField('Status', '15:0'), log: readOnlyField('Log', '31:16') });

const limitReasonRegisters = (chip: Chip): RegisterDef[] =>
  Object.entries(chip.limitReasons ?? {}).map(([domain, address]) =>
    msr(`MSR_${domain.toUpperCase()}_PERF_LIMIT_REASONS`, address, 'socket', limitReasons),
  );

const BUS_OF_133_MHZ = 2n;
const busClock = msr(
  'MSR_FSB_FREQ',
  0xcd,
  'socket',
  readOnly({ code: readOnlyField('BusClock', '2:0') }, BUS_OF_133_MHZ),
);

/** The addresses are in Linux's `msr-index.h`, as are those of most registers above. */
const RAPL_DOMAINS = {
  package: { prefix: 'PKG', limit: 0x610, energy: 0x611, throttled: 0x613, counts: 'package-energy' },
  memory: { prefix: 'DRAM', limit: 0x618, energy: 0x619, throttled: 0x61b, counts: 'memory-energy' },
  cores: { prefix: 'PP0', limit: 0x638, energy: 0x639, throttled: undefined, counts: 'core-energy' },
  // Servers from Haswell on still have the cores' registers, but count nothing in them.
  idleCores: { prefix: 'PP0', limit: 0x638, energy: 0x639, throttled: undefined, counts: 'nothing' },
  graphics: { prefix: 'PP1', limit: 0x640, energy: 0x641, throttled: undefined, counts: 'nothing' },
} as const;
/** These registers say whether a client's cores or its graphics get power first. */
const policies = [
  ['MSR_PP0_POLICY', 0x63a],
  ['MSR_PP1_POLICY', 0x642],
] as const;
const policy = layout({ priority: field('Priority', '4:0') });
const powerLimit = stored({ limit: field('PowerLimit', '14:0'), on: field('Enable', 15) });

function raplRegisters(rapl: Rapl): Omit<PlatformRegisters, 'watts'> {
  const { energyExponent, inMicrojoules, domains, memoryExponent, hasPolicies } = rapl;
  const unitsPerJoule = inMicrojoules ? 1e6 / 2 ** energyExponent : 2 ** energyExponent;
  const own = (['package', ...domains] as const).map((domain) => RAPL_DOMAINS[domain]);
  const count = (name: string, address: number): RegisterDef => readOnlyCount(name, address, 'socket', ENERGY_BITS);
  const measure = (counts: (typeof own)[number]['counts']): CountedQuantity =>
    counts === 'nothing'
      ? { counts }
      : { counts, unitsPerJoule: counts === 'memory-energy' && memoryExponent ? 2 ** memoryExponent : unitsPerJoule };
  return {
    counters: own.flatMap(({ prefix, energy, throttled, counts }): PlatformCounter[] => [
      { def: count(`MSR_${prefix}_ENERGY_STATUS`, energy), ...measure(counts) },
      ...(throttled && !inMicrojoules
        ? [{ def: count(`MSR_${prefix}_PERF_STATUS`, throttled), counts: 'nothing' } as const]
        : []),
    ]),
    settings: [
      raplUnitRegister('MSR_RAPL_POWER_UNIT', 0x606, energyExponent, inMicrojoules ? energyExponent : undefined),
      ...own.map(({ prefix, limit }) => msr(`MSR_${prefix}_POWER_LIMIT`, limit, 'socket', powerLimit)),
      ...(hasPolicies ? policies.map(([name, address]) => msr(name, address, 'socket', policy)) : []),
      ...(inMicrojoules ? [] : [packagePowerInfo, packageThermal, coreThreadCount]),
    ],
  };
}

/** In the model, a halted core is always in this C-state. */
const SLEEP_STATE = 6;

function residencyCounters({ sleep }: Chip): PlatformCounter[] {
  return (['core', 'socket'] as const).flatMap((scope) =>
    Object.entries(sleep?.[scope] ?? {}).map(([state, address]) => ({
      def: readOnlyCount(`MSR_${scope === 'core' ? 'CORE' : 'PKG'}_C${state}_RESIDENCY`, address, scope, 64),
      counts: Number(state) === SLEEP_STATE ? 'sleep' : 'nothing',
    })),
  );
}

/** In the model, every cycle outside halt is productive. */
export const productiveCycles = readOnlyCount('MSR_PPERF', 0x64e, 'thread', 64);

const memoryCounters = IMC_COUNTERS.map(([name, , address, kinds]): PlatformCounter => ({
  def: imcCounterRegister(name, address),
  counts: 'lines',
  kinds,
}));

export function intelPlatformRegisters(chip: Chip, marker: MarkerDevice | undefined): PlatformRegisters {
  const rapl = chip.rapl && raplRegisters(chip.rapl);
  const where = (exists: unknown, ...registers: RegisterDef[]): RegisterDef[] => (exists ? registers : []);
  return {
    watts: chip.watts,
    counters: [
      ...(rapl?.counters ?? []),
      ...residencyCounters(chip),
      ...(chip.productiveCycles ? [{ def: productiveCycles, counts: 'cycles' } as const] : []),
      ...(marker && 'hostBridge' in marker ? memoryCounters : []),
    ],
    settings: [
      ...where(chip.sleep, microcode, coreThermal),
      ...where(chip.busMhz, ...modern),
      ...where(chip.namesItsBus, busClock),
      ...where(chip.turboGroups, turboGroups),
      ...where(chip.uncoreRatio, uncoreRatios, uncoreStatus),
      ...limitReasonRegisters(chip),
      ...where(rapl, energyBias, ...(rapl?.settings ?? [])),
    ].filter(({ address }) => !chip.lacks?.includes(address)),
  };
}

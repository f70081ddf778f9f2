import { cached, range } from '../../base/collections';
import { setBitPositions } from '../../base/numbers';
import { type Access, countLayout, type Field, field, type Fields, layout } from '../layout';
import { controlAndCount, type CounterDefs, counterDefs, type RegisterDef } from '../register-def';
import type { UnitType } from '../unit';
import { eventSelect, FRONTEND, LOAD_LATENCY, offcoreRegister } from './core-unit';
import { type CoreDesign, type IntelPart, responseBits } from './design';

export const FIRST_FIXED_BIT = 32;
/** RDPMC's index of the first fixed counter. */
export const FIXED_RDPMC = 0x4000_0000;

/** The four bits of FIXED_CTR_CTRL that each fixed counter has, and the event-select field that each stands for. */
export const fixedControlBits = { os: 0, usr: 1, any: 2, int: 3 } as const;
const fixedControlFields: Field[] = [];
export const fixedControlField = (index: number): Field =>
  (fixedControlFields[index] ??= field(`FIXED${index}`, `${4 * index + 3}:${4 * index}`));

export const statusBits = {
  lbrFrozen: field('LBR_Frz', 58),
  frozen: field('CTR_Frz', 59),
  uncore: field('Ovf_Uncore', 61),
};
export const interruptsInUse = field('PMI_InUse', 63, 'read-only');
export const debugBits = {
  lbr: field('LBR', 0),
  freezeLbr: field('FREEZE_LBRS_ON_PMI', 11),
  freeze: field('FREEZE_PERFMON_ON_PMI', 12),
};
/** In PERF_CAPABILITIES. */
const SMM_FREEZE_SUPPORTED = 1n << 12n;
export const fullWidthWrites = field('FW_WRITE', 13, 'read-only');

/** The registers of one thread's PMU. Those that a part lacks are absent. */
export interface CoreRegisters {
  readonly general: readonly CounterDefs[];
  /** Whether a write to a general counter keeps 32 bits and extends their sign. */
  readonly extendsSign: boolean;
  readonly fullWidth: readonly RegisterDef[];
  readonly fixed: readonly RegisterDef[];
  readonly fixedControl?: RegisterDef;
  readonly globalStatus: RegisterDef;
  readonly globalControl: RegisterDef;
  readonly statusReset: RegisterDef;
  readonly statusSet?: RegisterDef;
  readonly inUse?: RegisterDef;
  readonly capabilities?: RegisterDef;
  readonly debugControl?: RegisterDef;
  readonly pebsEnable?: RegisterDef;
  /** By the names that the unit's filters use. */
  readonly filters: Readonly<Record<string, RegisterDef>>;
  /** Stored, and of no effect. */
  readonly others: readonly RegisterDef[];
}

const strict = { otherBits: 'fault' } as const;

function counterBits({ version }: CoreDesign, counters: number, access: Access): Fields {
  return {
    general: field('PMC', `${counters - 1}:0`, access),
    fixed: version === 0 ? undefined : field('FIXED_CTR', '34:32', access),
  };
}

function statusFields(design: CoreDesign, counters: number, access: Access): Fields {
  const { version, processorTrace, sgx } = design;
  const bit = (exists: boolean | undefined, { name, bits }: Pick<Field, 'name' | 'bits'>): Field | undefined =>
    exists ? field(name, bits, access) : undefined;
  return {
    ...counterBits(design, counters, access),
    trace: bit(processorTrace, { name: 'Trace_ToPA_PMI', bits: '55' }),
    lbrFrozen: bit(version >= 4, statusBits.lbrFrozen),
    frozen: bit(version >= 4, statusBits.frozen),
    sgx: bit(sgx, { name: 'ASCI', bits: '60' }),
    uncore: bit(version >= 3, statusBits.uncore),
    buffer: bit(version >= 2, { name: 'OvfBuf', bits: '62' }),
    changed: bit(version >= 2, { name: 'CondChgd', bits: '63' }),
  };
}

type Regions = Readonly<Record<string, bigint>>;

/** Fields for the bits that a part has of each region. One with holes becomes several, named by their lowest bits. */
function fieldsWithin(valid: bigint, regions: Regions): Fields {
  return Object.fromEntries(
    Object.entries(regions).flatMap(([region, mask]) => {
      const bits = setBitPositions(valid & mask);
      const lows = bits.filter((bit) => !bits.includes(bit - 1));
      const highs = bits.filter((bit) => !bits.includes(bit + 1));
      return lows.map((low, run) => {
        const [name, high] = [lows.length > 1 ? `${region}_${low}` : region, highs[run] ?? low];
        return [name, field(name, high === low ? low : `${high}:${low}`)];
      });
    }),
  );
}

function filterRegions(register: string, valid: bigint): Regions {
  if (register === LOAD_LATENCY) return { Threshold: 0xffffn };
  if (register === FRONTEND) return { Select: 0xffn, BubbleLength: 0xf_ff00n, BubbleWidth: 0x70_0000n };
  const { any, suppliers, snoops } = responseBits;
  return valid < any
    ? { Request: 0xffn, Response: 0xff00n }
    : { Request: any - 1n, AnyResponse: any, Supplier: suppliers, Snoop: snoops, Outstanding: 1n << 38n };
}

const pebsRegions = ({ loadLatency }: CoreDesign): Regions => ({
  Enable: 0xffn,
  [loadLatency ? 'LoadLatency' : 'EnableFixed']: 0xffn << 32n,
  PreciseStore: 1n << 63n,
});

function filterDefs({ design, core }: IntelPart): Record<string, RegisterDef> {
  const places: Record<string, [name: string, address: number]> = {
    [offcoreRegister(0)]: ['OFFCORE_RSP_0', 0x1a6],
    [offcoreRegister(1)]: ['OFFCORE_RSP_1', 0x1a7],
    [LOAD_LATENCY]: ['PEBS_LD_LAT_THRESHOLD', 0x3f6],
    [FRONTEND]: ['PEBS_FRONTEND', 0x3f7],
  };
  return Object.fromEntries(
    (core.filters ?? []).map(({ register, mask, pool }) => {
      const [name, address] = places[register] ?? ['', 0];
      const scope = pool === undefined ? 'thread' : (design.offcore?.scope ?? 'thread');
      return [
        register,
        {
          name,
          aliases: [`MSR_${name}`],
          address,
          scope,
          layout: layout(fieldsWithin(mask, filterRegions(register, mask)), strict),
        },
      ];
    }),
  );
}

type MakeRegister = (
  name: string,
  address: number,
  fields: Fields,
  options?: Parameters<typeof layout>[1],
) => RegisterDef;

const registerMaker =
  (unit: UnitType, prefix: string): MakeRegister =>
  (name, address, fields, options = strict) => ({
    name: prefix + name,
    aliases: [name],
    address,
    layout: layout(fields, options),
    scope: 'thread',
    box: { unit, rank: 0 },
  });

const generalCounters = (
  { core, design }: IntelPart,
  counters: number,
  control: number,
  count: number,
): CounterDefs[] =>
  range(counters).map((n) =>
    counterDefs(
      { unit: core, rank: 0 },
      n,
      {
        name: `IA32_PERFEVTSEL${n}`,
        aliases: [`PERFEVTSEL${n}`],
        address: control + n,
        layout: eventSelect(design, n),
      },
      { name: `IA32_PMC${n}`, aliases: [`PMC${n}`], address: count + n, layout: countLayout(design.width) },
    ),
  );

function knightsCorner(part: IntelPart, counters: number): CoreRegisters {
  const def = registerMaker(part.core, 'IA32_');
  const bits = (access: Access): Fields => counterBits(part.design, counters, access);
  return {
    general: generalCounters(part, counters, 0x28, 0x20),
    extendsSign: false,
    fullWidth: [],
    fixed: [],
    globalStatus: def('PERF_GLOBAL_STATUS', 0x2d, bits('read-only'), { writesFault: true }),
    statusReset: def('PERF_GLOBAL_OVF_CTRL', 0x2e, bits('write-only')),
    globalControl: def('PERF_GLOBAL_CTRL', 0x2f, bits('read-write')),
    filters: {},
    others: [registerMaker(part.core, 'MSR_')('PERF_SPFLT_CONTROL', 0x2c, {}, { otherBits: 'kept' })],
  };
}

function architectural(part: IntelPart, counters: number): CoreRegisters {
  const { design, core } = part;
  const def = registerMaker(core, 'IA32_');
  const count = (name: string, address: number, index: number, fixed: boolean): RegisterDef => ({
    ...def(name, address, {}),
    layout: countLayout(design.width, strict),
    counter: { role: 'count', index, fixed },
  });
  const fixedControlFlags = range(3).flatMap((index) =>
    Object.entries(fixedControlBits)
      .filter(([key]) => key !== 'any' || design.version >= 3)
      .map(([key, offset]) => [`${key}${index}`, field(`${key.toUpperCase()}${index}`, 4 * index + offset)] as const),
  );
  const statusReset = def('PERF_GLOBAL_OVF_CTRL', 0x390, statusFields(design, counters, 'write-only'));
  const capabilities = {
    lbr: field('LBR_FMT', '5:0', 'read-only'),
    pebs: field('PEBS', '11:6', 'read-only'),
    smm: field('SMM_FREEZE', 12, 'read-only'),
    fullWidthWrites,
  };
  const miscEnable = {
    available: field('PerfMonAvailable', 7, 'read-only'),
    noBts: field('BtsUnavailable', 11, 'read-only'),
    noPebs: field('PebsUnavailable', 12, 'read-only'),
  };
  return {
    general: generalCounters(part, counters, 0x186, 0xc1),
    extendsSign: true,
    fullWidth: range(design.fullWidthWrites ? counters : 0).map((n) => count(`A_PMC${n}`, 0x4c1 + n, n, false)),
    fixed: range(3).map((n) => count(`FIXED_CTR${n}`, 0x309 + n, n, true)),
    fixedControl: def('FIXED_CTR_CTRL', 0x38d, Object.fromEntries(fixedControlFlags)),
    globalStatus: def('PERF_GLOBAL_STATUS', 0x38e, statusFields(design, counters, 'read-only'), { writesFault: true }),
    globalControl: def('PERF_GLOBAL_CTRL', 0x38f, counterBits(design, counters, 'read-write'), {
      ...strict,
      reset: (1n << BigInt(counters)) - 1n,
    }),
    statusReset: {
      ...statusReset,
      aliases: [...(statusReset.aliases ?? []), 'IA32_PERF_GLOBAL_STATUS_RESET', 'PERF_GLOBAL_STATUS_RESET'],
    },
    ...(design.version >= 4 && {
      statusSet: def('PERF_GLOBAL_STATUS_SET', 0x391, {
        ...statusFields(design, counters, 'write-only'),
        changed: undefined,
      }),
      inUse: def(
        'PERF_GLOBAL_INUSE',
        0x392,
        { ...counterBits(design, counters, 'read-only'), interruptsInUse },
        { writesFault: true },
      ),
    }),
    capabilities: def('PERF_CAPABILITIES', 0x345, capabilities, {
      writesFault: true,
      reset: (design.capabilities ?? 0n) | (design.fullWidthWrites ? fullWidthWrites.mask : 0n),
    }),
    debugControl: def('DEBUGCTL', 0x1d9, {
      ...debugBits,
      step: field('BTF', 1),
      trace: field('BranchTrace', '10:6'),
      uncore: field('ENABLE_UNCORE_PMI', 13),
      smm: (design.capabilities ?? 0n) & SMM_FREEZE_SUPPORTED ? field('FREEZE_WHILE_SMM', 14) : undefined,
      rtm: design.tsx ? field('RTM_DEBUG', 15) : undefined,
    }),
    pebsEnable: def('PEBS_ENABLE', 0x3f1, fieldsWithin(design.pebsEnable ?? 1n, pebsRegions(design))),
    filters: filterDefs(part),
    others: [
      def('MISC_ENABLE', 0x1a0, miscEnable, { otherBits: 'kept', reset: 0x85_0089n }),
      def('DS_AREA', 0x600, { address: field('Address', '63:0') }, { canonical: true }),
    ],
  };
}

const built = new Map<string, CoreRegisters>();

/** @param counters the general counters of a thread, which depends on whether SMT is on */
export const coreRegisters = (part: IntelPart, counters: number): CoreRegisters =>
  cached(built, `${part.name}/${counters}`, () =>
    (part.design.version === 0 ? knightsCorner : architectural)(part, counters),
  );

export function coreRegisterDefs(registers: CoreRegisters): RegisterDef[] {
  const { general, fullWidth, fixed } = registers;
  const single = [
    registers.fixedControl,
    registers.globalStatus,
    registers.globalControl,
    registers.statusReset,
    registers.statusSet,
    registers.inUse,
    registers.capabilities,
    registers.debugControl,
    registers.pebsEnable,
  ];
  return [
    ...general.flatMap(controlAndCount),
    ...fullWidth,
    ...fixed,
    ...single.filter((def) => def !== undefined),
    ...Object.values(registers.filters),
    ...registers.others,
  ];
}

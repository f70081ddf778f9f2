/* /sys/class/powercap, as Linux's intel_rapl driver fills it from the RAPL registers of both vendors. */
import { smaller, withBits } from '../../../base/numbers';
import type { MachineSpec } from '../../../machines/machine-spec';
import { field, type Field } from '../../../pmu/layout';
import { ENERGY_BITS, type EnergyCounter, energyCounters } from '../../../pmu/platform-registers';
import type { RegisterDef } from '../../../pmu/register-def';
import type { SimulatedMachine } from '../../../sim';
import { Errno } from '../abi/errno';
import type { CpuSet } from '../cpus/cpu-set';
import { lines, liveLine, type LiveFile, type MachineFile, type MachineFiles } from '../machine-files';

const DEVICES = '/sys/devices/virtual/powercap/intel-rapl';
/** In the order in which Linux numbers a package's zones. It leaves out a domain that counts nothing. */
const ZONES = { 'package-energy': 'package', 'core-energy': 'core', 'memory-energy': 'dram' } as const;
/** Linux's unit of a server's DRAM energy, which is 0.3% more than the hardware's 2^-16 J. */
const SERVER_DRAM_NANOJOULES = 15_300n;

/** The power limits as Linux reads them from a limit register. Only a package has the second. */
const CONSTRAINTS = [
  { name: 'long_term', limit: '14:0', on: '16:15', window: '23:17', most: '14:0' },
  { name: 'short_term', limit: '46:32', on: '48:47', window: '55:49', most: '46:32' },
] as const;
const bits = (range: string | number): Field => field('', range);
const [ENABLE, UNITS] = [bits(15), { power: bits('3:0'), energy: bits('12:8'), time: bits('19:16') }];

/** Converts between a field and the number in its file. */
interface RaplScale {
  readonly show: (raw: bigint) => bigint;
  readonly store: (shown: bigint) => bigint;
}

const linear = (unit: bigint): RaplScale => ({ show: (raw) => raw * unit, store: (shown) => shown / unit });

/** A time window is 2^y × (1 + f/4) units, with y in the low five bits and f in the next two. */
const exponential = (unit: bigint): RaplScale => ({
  show: (raw) => (((4n + (raw >> 5n)) << (raw & 31n)) * unit) / 4n,
  store(shown) {
    const units = shown / unit;
    const y = BigInt(units.toString(2).length - 1);
    return units === 0n ? 0n : smaller(y, 31n) | ((y > 31n ? 3n : ((4n * units) >> y) - 4n) << 5n);
  },
});

const settingNamed = ({ platformRegisters }: MachineSpec, name: string): RegisterDef | undefined =>
  platformRegisters.settings.find((def) => def.name === name);

function zoneFiles(machine: SimulatedMachine, leader: () => number, counter: EnergyCounter): MachineFiles {
  const { spec, registers } = machine;
  const read = (def: RegisterDef | undefined, part: Field): bigint => {
    if (!def) throw new Errno('ENODATA');
    return BigInt(part.read(registers.readMsr(leader(), def.address)));
  };
  const change = (def: RegisterDef | undefined, part: Field, value: bigint): void => {
    if (!def) throw new Errno('ENOSYS');
    const old = registers.readMsr(leader(), def.address);
    registers.writeMsr(leader(), def.address, withBits(old, value * (part.mask & -part.mask), part.mask));
  };
  const setting = (show: () => bigint, store: (value: bigint) => void): LiveFile => ({
    ...liveLine(() => String(show())),
    write(text) {
      if (!/^\+?\d{1,19}\n?$/.test(text)) throw new Errno('EINVAL');
      store(BigInt(text.trim().replace('+', '')));
    },
  });

  const unitRegister = spec.platformRegisters.settings.find(({ name }) => /RAPL_(POWER|PWR)_UNIT$/.test(name));
  const exponent = (unit: keyof typeof UNITS): bigint => read(unitRegister, UNITS[unit]);
  // Silvermont's exponents multiply a microjoule and a milliwatt. The others divide a joule and a watt.
  const isAtom = !Number.isInteger(Math.log2(counter.unitsPerJoule));
  const hasOwnUnit = !isAtom && BigInt(counter.unitsPerJoule) !== 1n << exponent('energy');
  const nanojoules = hasOwnUnit ? SERVER_DRAM_NANOJOULES : 10n ** 9n / BigInt(counter.unitsPerJoule);
  const power = linear(isAtom ? 1000n << exponent('power') : 1_000_000n >> exponent('power'));
  const tick = 1_000_000n >> exponent('time');
  const time = isAtom ? { ...linear(tick), show: (raw: bigint) => (raw || 1n) * tick } : exponential(tick);
  const microjoules = (units: bigint): string => String((units * nanojoules) / 1000n);

  const [limits, info] = ['POWER_LIMIT', 'POWER_INFO'].map((suffix) =>
    settingNamed(spec, counter.def.name.replace(/ENERGY_STAT.*/, suffix)),
  );
  const constraints = CONSTRAINTS.slice(0, limits ? (counter.counts === 'package-energy' ? 2 : 1) : 0);
  const scaled = (range: string, { show, store }: RaplScale): LiveFile =>
    setting(
      () => show(read(limits, bits(range))),
      (value) => change(limits, bits(range), store(value)),
    );
  const enable = (value: bigint): void => {
    if (!limits) throw new Errno('ENOSYS');
    for (const { on } of constraints) change(limits, bits(on), value === 0n ? 0n : 3n);
  };
  return [
    ['energy_uj', liveLine(() => microjoules(registers.readMsr(leader(), counter.def.address)))],
    ...lines({ max_energy_range_uj: microjoules(2n ** BigInt(ENERGY_BITS) - 1n) }),
    ['enabled', setting(() => (limits ? read(limits, ENABLE) : 0n), enable)],
    ...constraints.flatMap(({ name, limit, window, most }, index): [string, MachineFile][] => [
      [`constraint_${index}_name`, `${name}\n`],
      [`constraint_${index}_power_limit_uw`, scaled(limit, power)],
      [`constraint_${index}_time_window_us`, scaled(window, time)],
      [`constraint_${index}_max_power_uw`, liveLine(() => String(power.show(read(info, bits(most)))))],
    ]),
  ];
}

/** A zone is read on its socket's first online CPU. So on AMD, the zone `core` has the energy of one core, as in Linux. */
export function* powercapFiles(machine: SimulatedMachine, cpus: CpuSet): MachineFiles {
  const counters = Object.keys(ZONES).flatMap((domain) =>
    energyCounters(machine.spec.platformRegisters).filter(({ counts }) => counts === domain),
  );
  const inClass = (path: string): [string, MachineFile] => [
    `/sys/class/powercap/${path.slice(path.lastIndexOf('/') + 1)}`,
    { link: path.replace('/sys', '../..') },
  ];
  yield ['/sys/class/powercap', { directory: () => [] }];
  if (counters.length === 0) return;
  yield* [inClass(DEVICES), ...lines({ [`${DEVICES}/enabled`]: 1 })];
  for (const [number, socket] of [...new Set(cpus.online().map((cpu) => cpu.socket))].entries()) {
    const leader = (): number => {
      const first = cpus.online().find((cpu) => cpu.socket === socket);
      if (!first) throw new Errno('ENODEV');
      return first.id;
    };
    const own = `intel-rapl:${number.toString(16)}`;
    for (const [index, counter] of counters.entries()) {
      const path = index === 0 ? `${DEVICES}/${own}` : `${DEVICES}/${own}/${own}:${index - 1}`;
      yield inClass(path);
      yield* lines({ [`${path}/name`]: index === 0 ? `package-${socket}` : ZONES[counter.counts] });
      yield [path, { directory: () => zoneFiles(machine, leader, counter) }];
    }
  }
}

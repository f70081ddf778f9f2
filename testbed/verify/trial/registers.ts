import { cached, groupBy, present } from '../../../base/collections';
import { bitAt, hex, lowBits } from '../../../base/numbers';
import { FIRST_FIXED_BIT } from '../../../pmu/intel/core-registers';
import { asIntel } from '../../../pmu/intel/design';
import type { Part } from '../../../pmu/part';
import type { Site } from '../../../pmu/register-def';
import { type Cpu, domainOf } from '../../../pmu/topology';
import type { UnitType } from '../../../pmu/unit';
import { coreMapOf } from '../../../sim/faults/core-map';
import { coreRegistersOf } from '../../../sim/faults/intel/core-map';
import type { SimulatedMachine } from '../../../sim/machine';
import { type Platform, sitesOf } from '../../../machines/machine-spec';

/** One copy of a register that software can change. */
export interface Register {
  readonly site: Site;
  /** The first CPU that reaches it. */
  readonly cpu: Cpu;
  readonly pciFunction?: string;
}

/** Status bits cannot be put back, and a count that nobody programs is nobody's to restore. */
const isKept = ({ layout, counter }: Site): boolean =>
  layout.storedMask !== 0n && !layout.writesFault && (counter !== undefined || layout.fields.count === undefined);

const byPlatform = new WeakMap<Platform, Register[]>();

export const registersOf = (platform: Platform): readonly Register[] =>
  cached(byPlatform, platform, () => {
    const firstOfEach = (scope: Site['scope']): Cpu[] =>
      [...groupBy(platform.online, (cpu) => domainOf(cpu, scope)).values()].map(([first]) => present(first));
    const msrs = sitesOf(platform).filter((site) => !site.space && isKept(site));
    return [
      ...[...groupBy(msrs, ({ scope }) => scope)].flatMap(([scope, sites]) =>
        firstOfEach(scope).flatMap((cpu) => sites.map((site) => ({ site, cpu }))),
      ),
      ...[...(platform.pci ?? [])].flatMap(([pciFunction, { sites, socket }]) => {
        const cpu = platform.online.find((each) => each.socket === socket);
        return cpu ? sites.filter(isKept).map((site) => ({ site, cpu, pciFunction })) : [];
      }),
    ];
  });

export const isIn = (space: Site['space'], platform: Platform, unit: UnitType): boolean =>
  sitesOf(platform).find(({ box }) => box?.unit === unit)?.space === space;

/** Reads it unseen. */
export function peek({ registers }: SimulatedMachine, { site, cpu, pciFunction }: Register): bigint {
  if (pciFunction === undefined) return registers.readMsr(cpu.id, site.address) & site.layout.storedMask;
  const high = site.layout.width > 32 ? registers.readPci(pciFunction, site.address + 4) : 0n;
  return ((high << 32n) | registers.readPci(pciFunction, site.address)) & site.layout.storedMask;
}

export const nameOf = ({ site, cpu, pciFunction }: Register): string =>
  `${site.name} (${hex(site.address)}) ${pciFunction === undefined ? `on CPU ${cpu.id}` : `of ${pciFunction}`}`;

/** Whether the counter that this register controls or holds is switched on. */
export function isSwitchedOn(machine: SimulatedMachine, register: Register): boolean {
  const { platform } = machine;
  const { box, counter } = register.site;
  if (!box || !counter) return false;
  const core = coreMapOf(platform);
  if (box.unit === platform.part.core && counter.fixed) {
    const site = present(core.fixedCycles(false)).control;
    const on = core.fixedEnabledBy(site, peek(machine, { ...register, site }));
    return (on & bitAt(FIRST_FIXED_BIT + counter.index)) !== 0n;
  }
  const site = sitesOf(platform).find(
    (each) =>
      each.counter?.role === 'control' &&
      each.counter.index === counter.index &&
      each.counter.fixed === counter.fixed &&
      each.box?.unit === box.unit &&
      each.box.rank === box.rank,
  );
  return site?.layout.fields.enable?.isSet(peek(machine, { ...register, site })) ?? false;
}

export interface Difference {
  readonly register: Register;
  readonly found: bigint;
  readonly expected: bigint;
  /** Whether it belongs to a counter that runs on the untouched machine. */
  readonly isLive: boolean;
}

/** Where a part's counts take only 32 bits of a write, no more of an old one can be put back. */
function restorableBits(platform: Platform, { site }: Register): bigint {
  const { counter, box } = site;
  if (counter?.role !== 'count' || counter.fixed || box?.unit !== platform.part.core) return -1n;
  if (platform.part.vendor !== 'intel') return -1n;
  const { extendsSign, fullWidth } = coreRegistersOf(platform);
  return extendsSign && fullWidth.length === 0 ? lowBits(32) : -1n;
}

/** Brings a twin up to the machine's time, and gives the registers that differ. CPUs that have left are skipped. */
export function differences(
  machine: SimulatedMachine,
  untouched: SimulatedMachine,
  registers = registersOf(machine.platform),
): Difference[] {
  const { platform, faults } = machine;
  const { offline } = faults;
  const isReachable = ({ site, cpu, pciFunction }: Register): boolean =>
    pciFunction !== undefined ||
    !offline.includes(cpu.id) ||
    platform.online.some(
      (other) => !offline.includes(other.id) && domainOf(other, site.scope) === domainOf(cpu, site.scope),
    );
  untouched.catchUpWith(machine);
  return registers.flatMap((register) => {
    const { erratum } = register.site;
    if (erratum !== undefined && !faults.has(erratum)) return [];
    const [found, expected] = [peek(machine, register), peek(untouched, register)];
    if (found === expected || !isReachable(register)) return [];
    const isLive = isSwitchedOn(untouched, register);
    const matters = isLive || ((found ^ expected) & restorableBits(platform, register)) !== 0n;
    return matters ? [{ register, found, expected, isLive }] : [];
  });
}

export const isCount = ({ register }: Difference): boolean => register.site.counter?.role === 'count';

const MOST_LISTED = 4;

export function listDifferences(all: readonly Difference[]): string {
  const listed = all
    .slice(0, MOST_LISTED)
    .map(({ register, found, expected }) => `${nameOf(register)} holds ${hex(found)}, not ${hex(expected)}`);
  return [...listed, ...(all.length > MOST_LISTED ? [`and ${all.length - MOST_LISTED} more`] : [])].join('\n');
}

/** Whether the uncore can be frozen without any register showing it. */
export const hasHiddenFreeze = (part: Part): boolean =>
  part.vendor === 'intel' && asIntel(part).uncore?.globalFields.freeze !== undefined;

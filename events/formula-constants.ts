// What a formula can ask about the machine: perf's `#name` literals and `strcmp_cpuid_str` (`tools/perf/util/expr.c`).
import { unique } from '../base/collections';
import { InputError, quote, unknownName } from '../base/input/input-error';
import type { CpuidResult } from '../pmu/bus/bus';
import { identityFrom } from '../pmu/cpuid';
import { type Cpu, domainOf, type Scope } from '../pmu/topology';
import type { Catalog } from './catalog';

/** The machine on which a metric is measured. A `MachineSpec` is one. */
export interface FormulaMachine {
  readonly online: readonly Cpu[];
  /** The CPUs that are measured, if not all are. */
  readonly measured?: readonly Cpu[];
  cpuid(cpu: Cpu, leaf: number, subleaf: number): CpuidResult;
}

const count = (cpus: readonly Cpu[], scope: Scope): number => unique(cpus.map((cpu) => domainOf(cpu, scope))).length;

function isCoreWide({ online, measured = online }: FormulaMachine): boolean {
  const cores = new Set(measured.map((cpu) => domainOf(cpu, 'core')));
  return online.filter((cpu) => cores.has(domainOf(cpu, 'core'))).length === measured.length;
}

const literals: Readonly<Record<string, (machine: FormulaMachine, catalog: Catalog) => number | boolean | string>> = {
  '#num_cpus': ({ online }) => online.reduce((most, { id }) => Math.max(most, id + 1), 0),
  '#num_cpus_online': ({ online }) => online.length,
  '#num_cores': ({ online }) => count(online, 'core'),
  '#num_dies': ({ online }) => count(online, 'socket'),
  '#num_packages': ({ online }) => count(online, 'socket'),
  '#smt_on': ({ online }) => online.length > count(online, 'core'),
  '#core_wide': isCoreWide,
  '#slots': (_, { part }) => part.slotsPerCycle ?? 'NaN',
  // Without such memory these events count 0, so the formulas for it are right on every machine that has the events.
  '#has_pmem': (_, catalog) => catalog.ownEvent('MEM_LOAD_RETIRED.LOCAL_PMM') !== undefined,
  '#system_tsc_freq': () => 'msr@tsc@ / source_count(msr@tsc@) / duration_time',
};

/** The formula that a literal stands for. */
export function literalFormula(name: string, machine: FormulaMachine, catalog: Catalog): string {
  const literal = literals[name.toLowerCase()];
  if (!literal) throw unknownName('constant', name, Object.keys(literals));
  const value = literal(machine, catalog);
  return typeof value === 'string' ? value : String(Number(value));
}

/** Whether a pattern such as `GenuineIntel-6-55-[0-4]` names the machine. The stepping may be left out. */
export function matchesCpuid(pattern: string, machine: FormulaMachine): boolean {
  const [cpu] = machine.online;
  if (!cpu) return false;
  if (!/^(\w|-|\[[\w-]+\]|[(|)])+$/.test(pattern)) throw new InputError(`${quote(pattern)} names no processor`);
  const { vendorId, family, model, stepping } = identityFrom(machine.cpuid(cpu, 0, 0), machine.cpuid(cpu, 1, 0).eax);
  const own = `${vendorId}-${family}-${model.toString(16)}`;
  try {
    return [own, `${own}-${stepping.toString(16)}`].some((text) => new RegExp(`^(?:${pattern})$`, 'i').test(text));
  } catch {
    throw new InputError(`${quote(pattern)} names no processor`);
  }
}

/** perf's `source_count` of an uncore event is its number of PMUs, each of which stands for a box of every socket. */
export const withPerfSources = (formula: string): string =>
  formula.replace(/source_count\(\s*unc[^()]*\)/gi, '($& / #num_packages)');

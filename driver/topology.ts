import { cached, groupBy, lazy } from '../pmu/base/collections';
import type { Bus, BusError, CpuidResult } from '../pmu/bus';
import { type Cpu, domainOf, type Scope } from '../pmu/topology';
import { DriverError } from './driver-error';
import { isAbsence } from './obstacle';

/** How far an APIC ID is shifted right to give the ID of each level. */
export interface ApicShifts {
  readonly core: number;
  readonly complex: number;
  readonly socket: number;
}

export interface Numbering {
  readonly shifts: ApicShifts;
  apicIdOf(cpu: number): number;
}

/** Runs an access that any CPU can answer. One that has just gone offline is passed over. */
export function onAnyCpu<T>(bus: Bus, cpus: readonly number[], access: (cpu: number) => T): T {
  for (const cpu of cpus) {
    try {
      return access(cpu);
    } catch (error) {
      if (!hasLeft(bus, cpu, error)) throw error;
    }
  }
  throw new DriverError('no CPU is online');
}

/** The same errors mean that a device file is missing, so the list of CPUs decides. */
export const hasLeft = (bus: Bus, cpu: number, error: unknown): error is BusError =>
  isAbsence(error) && !bus.onlineCpus().includes(cpu);

/** CPUID, as every CPU gives it. */
export type Cpuid = (leaf: number, subleaf?: number) => CpuidResult;

/** Where the online CPUs are. Each is asked only when its place matters. */
export class Topology {
  private readonly located = new Map<number, Cpu>();
  private readonly domains = new Map<Scope, Map<number, Cpu[]>>();

  constructor(
    private readonly bus: Bus,
    readonly online: readonly number[],
    private readonly numbering: Numbering,
  ) {}

  readonly all = lazy((): Cpu[] =>
    this.online.flatMap((id) => {
      try {
        return this.cpu(id);
      } catch (error) {
        if (hasLeft(this.bus, id, error)) return [];
        throw error;
      }
    }),
  );

  /** Cores keep the numbers that their APIC IDs give them, gaps and all, as under Linux. */
  cpu(id: number): Cpu {
    return cached(this.located, id, () => {
      const { shifts } = this.numbering;
      const apicId = this.numbering.apicIdOf(id);
      const inSocket = apicId % 2 ** shifts.socket;
      return {
        id,
        apicId,
        socket: apicId >>> shifts.socket,
        complex: inSocket >>> shifts.complex,
        core: inSocket >>> shifts.core,
        thread: apicId % 2 ** shifts.core,
      };
    });
  }

  /** The CPUs in the same domain, itself included. */
  sharersOf(cpu: Cpu, scope: Scope): readonly Cpu[] {
    if (scope === 'thread') return [cpu];
    const domains = cached(this.domains, scope, () => groupBy(this.all(), (each) => domainOf(each, scope)));
    return domains.get(domainOf(cpu, scope)) ?? [cpu];
  }
}

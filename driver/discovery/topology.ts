import { cached, groupBy, lazy } from '../../base/collections';
import type { Bus, CpuidResult } from '../../pmu/bus/bus';
import { type Cpu, domainOf, type Scope } from '../../pmu/topology';
import { DriverError } from '../../base/driver-error';
import { sharedStateOf } from '../registers/shared-bus-state';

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

/** Runs an access that any of these CPUs can answer. One that has gone offline is passed over. */
export function onAnyCpu<T>(bus: Bus, cpus: readonly number[], access: (cpu: number) => T): T {
  const shared = sharedStateOf(bus);
  for (const cpu of cpus) {
    try {
      if (!shared.offline.has(cpu)) return access(cpu);
    } catch (error) {
      if (!shared.wentOffline(cpu, error)) throw error;
    }
  }
  throw shared.offline.get(cpus[0] ?? NaN) ?? new DriverError('no CPU is online');
}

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
      const shared = sharedStateOf(this.bus);
      try {
        return shared.offline.has(id) && !this.located.has(id) ? [] : this.cpu(id);
      } catch (error) {
        if (shared.wentOffline(id, error)) return [];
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

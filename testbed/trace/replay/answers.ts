import { BusError, type CpuidResult } from '../../../pmu/bus/bus';
import type { Query, Traffic } from '../../../pmu/bus/traffic';
import type { MachineSpec } from '../../../machines/machine-spec';

export const isQuery = (traffic: Traffic): traffic is Query =>
  traffic.kind === 'cpuid' || traffic.kind === 'online-cpus' || traffic.kind === 'pci-functions';

export const cpuidKey = (cpu: number, leaf: number, subleaf: number): string => `cpuid ${cpu} ${leaf} ${subleaf}`;

export const keyOf = (query: Query): string =>
  query.kind === 'cpuid' ? cpuidKey(query.cpu, query.leaf, query.subleaf) : query.kind;

/** The latest answer in the trace to each query. The machine's description answers those that the trace has not. */
export class Answers {
  private readonly latest = new Map<string, Query>();

  constructor(private readonly spec: () => MachineSpec) {}

  remember(query: Query): void {
    this.latest.set(keyOf(query), query);
  }

  onlineCpus(): readonly number[] {
    const query = this.latest.get('online-cpus');
    return query?.kind === 'online-cpus' ? query.cpus : this.spec().online.map(({ id }) => id);
  }

  pciFunctions(): readonly string[] {
    const query = this.latest.get('pci-functions');
    return query?.kind === 'pci-functions' ? query.pciFunctions : [...(this.spec().pci?.keys() ?? [])].sort();
  }

  cpuid(cpu: number, leaf: number, subleaf: number): CpuidResult {
    const query = this.latest.get(cpuidKey(cpu, leaf, subleaf));
    if (query?.kind === 'cpuid') {
      if (query.result) return query.result;
      throw new BusError(query.error ?? 'EIO', `CPU ${cpu}: CPUID failed in the trace`);
    }
    const found = this.spec().online.find(({ id }) => id === cpu);
    if (!found) throw new BusError('ENOENT', `CPU ${cpu} is absent or offline`);
    return this.spec().cpuid(found, leaf, subleaf);
  }
}

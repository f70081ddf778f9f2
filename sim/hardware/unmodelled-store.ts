import { Subject } from 'rxjs';
import type { Cpu } from '../../pmu/topology';
import type { UnmodelledMsrs } from '../../pmu/unmodelled';
import type { DeviceState } from './device';

/** The store's key among the devices of a snapshot. */
export const UNMODELLED = 'unmodelled';

const keyOf = ({ isUncore }: UnmodelledMsrs, cpu: Cpu, address: number): number =>
  (isUncore ? cpu.socket : cpu.id) * 2 ** 32 + address;

/** Holds what is written to the MSRs that are not modelled. They start at 0, and have no effect. */
export class UnmodelledStore {
  readonly used = new Subject<UnmodelledMsrs>();
  private values = new Map<number, bigint>();

  read(msrs: UnmodelledMsrs, cpu: Cpu, address: number): bigint {
    this.used.next(msrs);
    return this.values.get(keyOf(msrs, cpu, address)) ?? 0n;
  }

  write(msrs: UnmodelledMsrs, cpu: Cpu, address: number, value: bigint): void {
    this.used.next(msrs);
    if (value === 0n) this.values.delete(keyOf(msrs, cpu, address));
    else this.values.set(keyOf(msrs, cpu, address), value);
  }

  save(): Record<string, DeviceState> {
    return this.values.size > 0 ? { [UNMODELLED]: { registers: Object.fromEntries(this.values), counters: [] } } : {};
  }

  load(state: DeviceState | undefined): void {
    this.values = new Map(Object.entries(state?.registers ?? {}).map(([key, value]) => [Number(key), value]));
  }
}

import type { Catalog } from '../../events/catalog';
import type { Allowlist } from '../../pmu/allowlist';
import type { Bus } from '../../pmu/bus/bus';
import type { Cpu } from '../../pmu/topology';
import type { Interceptor } from '../../pmu/bus/access';
import type { Hardware } from '../hardware/hardware';
import type { SimulatedBus } from '../hardware/simulated-bus';
import type { MachineSpec } from '../../machines/machine-spec';
import type { RegisterRoles } from '../../pmu/roles';
import type { AccessCounts } from './faulty-bus';
import type { Rng } from '../rng';

/** What a fault has to work with. */
export interface FaultContext {
  readonly hardware: Hardware;
  readonly spec: MachineSpec;
  readonly catalog: Catalog;
  readonly roles: RegisterRoles;
  /** Its own, so that adding one fault does not change another. */
  readonly rng: Rng;
  /** Unobserved, and free of faults. */
  readonly registers: SimulatedBus;
  /** For another owner, whose accesses show in the traffic under its name. */
  busFor(agent: string): Bus;
  intercept(interceptor: Interceptor): void;
  readonly counts: Readonly<AccessCounts>;
  /** Runs when the machine's time reaches `ns`. */
  at(ns: bigint, action: () => void): void;
  after(ns: bigint, action: () => void): void;
  /** Hears of an interrupt before the software on trial does. */
  onInterrupt(handler: (cpu: Cpu) => void): void;
  /** Notes that a fault which waits for its moment has now made a difference. */
  markTriggered(): void;
  /** What the kernel knows of the faults. */
  readonly host: { allowlist?: Allowlist; watchdogBit?: bigint; switchWatchdog?: (isOn: boolean) => void };
}

export interface FaultKind {
  readonly name: string;
  readonly description: string;
  /** The form of what may follow `=`. A fault without one takes no value. */
  readonly value?: string;
  /** Whether it can be given several times, with other values. */
  readonly repeatable?: boolean;
  /** Whether it makes no difference until it calls `strike`. */
  readonly needsTrigger?: boolean;
  /** The events that a driver may refuse to count once this fault has taken effect. It must work around other faults. */
  readonly permitsRefusing?: 'any-event' | 'uncore-events';
  /** The value that it takes when given none. */
  choose?(rng: Rng): string;
  appliesTo(spec: MachineSpec): boolean;
  /** The CPU that it keeps offline from boot, which the workload must know of. */
  absentCpu?(value: string | undefined): number | undefined;
  inject(context: FaultContext, value: string | undefined): void;
}

export const everyMachine = (): boolean => true;

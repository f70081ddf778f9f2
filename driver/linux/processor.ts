import { present } from '../../base/collections';
import { hex } from '../../base/numbers';
import { isZen } from '../../pmu/amd/architectural';
import { BusError } from '../../pmu/bus/bus';
import type { Identity } from '../../pmu/cpuid';
import type { Part, Vendor } from '../../pmu/part';
import { identifyPart } from '../../pmu/parts';
import { discover, type Discovery } from '../discovery/discover';
import { DriverError } from '../../base/driver-error';
import type { DeviceBus } from './device-bus';
import { paths } from './kernel';
import type { System } from './system';

/** The flag in /proc/cpuinfo that shows that the processor has the counters that the driver needs. */
const PMU_FLAGS: Record<Vendor, string> = { amd: 'perfctr_core', intel: 'arch_perfmon' };

/** The processor as /proc/cpuinfo describes it. Any user can read that file, with no module loaded. */
export interface HostProcessor {
  readonly identity: Identity;
  readonly part: Part | undefined;
  readonly isVirtual: boolean;
  /** The flag that would show its counters, unless the driver can use none on such a processor. */
  readonly pmuFlag: string | undefined;
  readonly hasPmuFlag: boolean;
  readonly microcode: string | undefined;
}

export function processorOf(system: System): HostProcessor | undefined {
  const text = system.text(paths.cpuinfo) ?? '';
  const value = (key: string): string | undefined => new RegExp(`^${key}\\s*: (.*)`, 'm').exec(text)?.[1];
  const vendorId = value('vendor_id');
  if (vendorId === undefined) return undefined;
  const number = (key: string): number => Number(value(key));
  const identity = { vendorId, family: number('cpu family'), model: number('model'), stepping: number('stepping') };
  const part = identifyPart(identity);
  const has = (flag: string): boolean => value('flags')?.split(' ').includes(flag) === true;
  const vendor = vendorId === 'GenuineIntel' ? 'intel' : isZen(identity) ? 'amd' : undefined;
  const pmuFlag = vendor && PMU_FLAGS[vendor];
  return {
    identity,
    part,
    microcode: value('microcode'),
    isVirtual: has('hypervisor'),
    pmuFlag,
    hasPmuFlag: pmuFlag !== undefined && has(pmuFlag),
  };
}

export const describeIdentity = ({ vendorId, family, model, stepping }: Identity): string =>
  `${vendorId}, family ${hex(family)}, model ${hex(model)}, stepping ${stepping}`;

export const hidesPmu = ({ isVirtual, pmuFlag, hasPmuFlag }: HostProcessor): boolean =>
  isVirtual && pmuFlag !== undefined && !hasPmuFlag;

/** Why counting is impossible here, whatever the modules and permissions. Undefined if it is possible. */
export function unsupportedReason(processor: HostProcessor | undefined): string | undefined {
  if (!processor) return `${paths.cpuinfo} shows no x86 processor; a real host must run Linux on one`;
  if (hidesPmu(processor))
    return `this is a virtual machine, and its hypervisor hides the PMU (${paths.cpuinfo} has no ${processor.pmuFlag} flag)`;
  return processor.part || processor.hasPmuFlag
    ? undefined
    : `this processor is not supported: ${describeIdentity(processor.identity)}`;
}

/** Discovers the host by CPUID. If CPUID or the MSRs cannot be read, the error also says if the host is unsupported. */
export function discoverHost(system: System, bus: DeviceBus): Discovery {
  try {
    const machine = discover(bus);
    const first = present(machine.cpus[0]);
    bus.closeCpuidFiles();
    bus.msrDriver(first.id);
    return machine;
  } catch (error) {
    const unsupported = error instanceof BusError ? unsupportedReason(processorOf(system)) : undefined;
    throw unsupported === undefined ? error : new DriverError(`${unsupported}; also, ${(error as BusError).message}`);
  }
}

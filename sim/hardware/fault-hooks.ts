import type { CpuidResult } from '../../pmu/bus/bus';
import type { RegisterDef } from '../../pmu/register-def';
import type { Cpu } from '../../pmu/topology';
import type { Box } from '../../pmu/unit';
import type { Feed } from './counter';
import type { Device, DeviceKind } from './device';

/** What an erratum sees of a thread's PMU. */
export interface HookedCore extends Pick<Device, 'get' | 'read' | 'feedOf'> {
  readonly cpu: Cpu;
  /** Raises an overflow that no wrap caused. */
  overflowAgain(index: number): void;
}

/** The places at which faults change what the hardware does. On a machine with no faults, all are empty. */
export class FaultHooks {
  readonly errata = new Set<string>();
  /** What each of these reads as. */
  readonly deadBoxes = new Map<Box, bigint>();
  /** By CPU, the tick at which it left. */
  readonly offlineSince = new Map<number, bigint>();
  interruptDelayTicks = 0n;
  cpuid?: (result: CpuidResult, leaf: number, subleaf: number) => CpuidResult;
  readonly atPowerOn: ((device: Device, kind: DeviceKind, box: Box) => void)[] = [];
  readonly onInterrupt: ((cpu: Cpu) => void)[] = [];
  readonly onCoreFeed: ((pmu: HookedCore, index: number, feed: Feed) => Feed)[] = [];
  readonly afterCoreWrite: ((pmu: HookedCore, register: RegisterDef, value: bigint, statusBefore: bigint) => void)[] =
    [];
}

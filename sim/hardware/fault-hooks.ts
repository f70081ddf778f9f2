import type { CpuidResult } from '../../pmu/bus/bus';
import type { RegisterDef } from '../../pmu/register-def';
import type { Cpu } from '../../pmu/topology';
import type { Box } from '../../pmu/unit';
import type { IntelCorePmu } from '../intel/core-pmu';
import type { Feed } from './counter';
import type { Device, DeviceKind } from './device';

/** Where faults take hold of the hardware. On a sound machine, all of it is empty. */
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
  readonly onCoreFeed: ((pmu: IntelCorePmu, index: number, feed: Feed) => Feed)[] = [];
  readonly afterCoreWrite: ((pmu: IntelCorePmu, register: RegisterDef, value: bigint, statusBefore: bigint) => void)[] =
    [];
}

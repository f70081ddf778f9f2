import { aperfReadOnly, hardwareConfig, irperf, mperfReadOnly } from '../../pmu/amd/core';
import type { RegisterDef } from '../../pmu/register-def';
import { aperf, freeRunningCodes as codes, mperf, tsc } from '../../pmu/x86';
import type { Feed } from '../hardware/counter';
import type { DeviceContext } from '../hardware/device';
import { FreeRunning } from '../hardware/free-running';

const { readOnlyLock, irperfEnable } = hardwareConfig.layout.fields;
const lockable: readonly RegisterDef[] = [mperfReadOnly, aperfReadOnly, irperf];

/** TSC, APERF, MPERF and IRPERF, and the bits of HWCR that control them. */
export class ClockCounters extends FreeRunning {
  constructor(context: DeviceContext) {
    super(context, [
      [tsc, codes.tsc],
      [aperf, codes.aperf],
      [mperf, codes.mperf],
      [aperfReadOnly, codes.aperf],
      [mperfReadOnly, codes.mperf],
      [irperf, codes.irperf],
    ]);
  }

  override write(register: RegisterDef, value: bigint): void {
    const lock = this.get(hardwareConfig) & readOnlyLock.mask;
    if (lock && lockable.includes(register)) return;
    super.write(register, register === hardwareConfig ? value | lock : value);
  }

  protected override feed(index: number): Feed | undefined {
    const isOff = this.events[index]?.[0] === irperf && !irperfEnable.isSet(this.get(hardwareConfig));
    return isOff ? undefined : super.feed(index);
  }
}

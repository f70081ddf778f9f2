import { coreCounters, globalControl, globalStatus, globalStatusClear } from '../../../pmu/amd/core';
import { lowBits } from '../../../base/numbers';
import type { CoreMap } from '../core-map';

export const amdCoreMap = (): CoreMap => ({
  general: coreCounters,
  globalControl,
  globalStatus,
  statusReset: globalStatusClear,
  counterBits: globalControl.layout.declaredMask,
  strayBits: lowBits(64) & ~globalStatus.layout.declaredMask,
  frozen: globalStatus.layout.fields.frozen,
  filters: new Set(),
  fixedEnabledBy: () => 0n,
  withOtherRings: (control) => control,
  fixedCycles: () => undefined,
});

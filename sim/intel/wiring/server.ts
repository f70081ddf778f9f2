import type { IntelPart } from '../../../pmu/intel/design';
import { FIXED_EVENT } from '../../../pmu/intel/uncore';
import type { Platform } from '../../platform';
import { leaf } from '../../signals/leaves';
import type { Wiring } from '../../signals/signal';

export function serverWiring(_part: IntelPart, _platform: () => Platform): Wiring {
  return {
    canonical: (selection) => selection,
    signals: ({ clocks }, { unit }, code) =>
      code === Number(FIXED_EVENT) ? [leaf(clocks[unit.clock], (umask) => umask === 0)] : [],
  };
}

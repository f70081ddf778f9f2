import { type Cpu, domainOf } from '../../../pmu/topology';
import type { ShadowBox } from './state';
import type { Shadow } from './shadow';

export const reaches = (cpu: Cpu, { unit, cpu: own }: ShadowBox): boolean =>
  domainOf(cpu, unit.scope) === domainOf(own, unit.scope);

/** The CPUs that share a box, offline ones included. */
export const cpusAt = ({ run }: Shadow, box: ShadowBox): Cpu[] => run.spec.cpus.filter((cpu) => reaches(cpu, box));

/** How many boxes of its unit those CPUs have. */
export const boxesBeside = ({ run }: Shadow, box: ShadowBox): number =>
  run.spec.boxes(box.unit).filter(({ home }) => reaches(home, box)).length;

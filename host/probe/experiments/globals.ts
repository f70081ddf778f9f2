import { bitAt, hex } from '../../../base/numbers';
import type { RegisterDef } from '../../../pmu/register-def';
import { type ProbedCounter, hasOtherOwner } from '../counters';
import { type Experiment, oneTrial } from '../experiment';
import { orFault } from '../prober';
import { whileCounting } from './counting';

/** A thread's global registers, in which each counter has the bit of its slot. Both vendors have them. */
export interface CoreGlobals {
  readonly globalControl: RegisterDef;
  readonly globalStatus: RegisterDef;
  readonly statusReset: RegisterDef;
  readonly statusSet?: RegisterDef | undefined;
}

export const globalExperiments = (globalsOf: (counter: ProbedCounter) => CoreGlobals | undefined): Experiment[] => [
  whileCounting('global-enable', (counter, clockEvent) => {
    const globals = globalsOf(counter);
    if (!globals) return [];
    return oneTrial(`counting with its bit of ${globals.globalControl.name} clear`, (prober) => {
      prober.start(clockEvent);
      prober.run([{ ref: counter.msr(globals.globalControl), mask: bitAt(counter.slot), value: 0n }]);
      return prober.describeCounting();
    });
  }),
  whileCounting('status-registers', (counter, clockEvent) => {
    const { statusSet, globalStatus, statusReset } = globalsOf(counter) ?? {};
    if (!statusSet || !globalStatus || !statusReset) return [];
    return oneTrial(
      `its status bit after a write to ${statusSet.name}; then what ${statusReset.name} reads`,
      (prober) => {
        prober.start(clockEvent);
        prober.write(counter.msr(statusSet), bitAt(counter.slot));
        const shown = prober.describeBits(counter.msr(globalStatus), bitAt(counter.slot));
        return `${shown}; ${orFault(() => hex(prober.read(counter.msr(statusReset)) & bitAt(counter.slot)))}`;
      },
    );
  }),
  whileCounting('freeze', (counter, clockEvent) => {
    const { statusSet, statusReset } = globalsOf(counter) ?? {};
    const frozen = statusSet?.layout.fields.frozen;
    if (!statusSet || !statusReset || !frozen) return [];
    return [
      {
        question: `counting while the status has ${frozen.name} set, and once it is cleared`,
        skipReason: hasOtherOwner(counter)
          ? "it would stop another owner's counter, such as the watchdog's"
          : undefined,
        observe(prober) {
          prober.start(clockEvent);
          prober.write(counter.msr(statusSet), frozen.mask);
          const whileFrozen = prober.describeCounting();
          prober.write(counter.msr(statusReset), frozen.mask);
          return `${whileFrozen}, then ${prober.describeCounting()}`;
        },
      },
    ];
  }),
];

import { bitAt, hex } from '../../../base/numbers';
import type { RegisterDef } from '../../../pmu/register-def';
import { type Counter, hasOtherOwner } from '../counters';
import type { Experiment } from '../experiment';
import { orFault } from '../rig';
import { start, whileTicking } from './counting';

/** The registers above a thread's counters, in which a counter's slot is its bit. Both vendors have them. */
export interface CoreGlobals {
  readonly globalControl: RegisterDef;
  readonly globalStatus: RegisterDef;
  readonly statusReset: RegisterDef;
  readonly statusSet?: RegisterDef | undefined;
}

export const globalExperiments = (globalsOf: (counter: Counter) => CoreGlobals | undefined): Experiment[] => [
  whileTicking('global-enable', (counter, ticking) => {
    const globals = globalsOf(counter);
    if (!globals) return [];
    return [
      {
        question: `counting with its bit of ${globals.globalControl.name} clear`,
        observe(rig) {
          start(rig, counter, ticking);
          rig.run([{ ref: counter.msr(globals.globalControl), mask: bitAt(counter.slot), value: 0n }]);
          return rig.motionOf(counter.count.place);
        },
      },
    ];
  }),
  whileTicking('status-registers', (counter, ticking) => {
    const { statusSet, globalStatus, statusReset } = globalsOf(counter) ?? {};
    if (!statusSet || !globalStatus || !statusReset) return [];
    return [
      {
        question: `its status bit after a write to ${statusSet.name}; then what ${statusReset.name} reads`,
        observe(rig) {
          start(rig, counter, ticking);
          rig.write(counter.msr(statusSet), bitAt(counter.slot));
          const shown = rig.bitsOf(counter.msr(globalStatus), bitAt(counter.slot));
          return `${shown}; ${orFault(() => hex(rig.read(counter.msr(statusReset)) & bitAt(counter.slot)))}`;
        },
      },
    ];
  }),
  whileTicking('freeze', (counter, ticking) => {
    const { statusSet, statusReset } = globalsOf(counter) ?? {};
    const frozen = statusSet?.layout.fields.frozen;
    if (!statusSet || !statusReset || !frozen) return [];
    return [
      {
        question: `counting while the status has ${frozen.name} set, and once it is cleared`,
        hindrance: hasOtherOwner(counter) ? "it would stop another owner's counter, such as the watchdog's" : undefined,
        observe(rig) {
          start(rig, counter, ticking);
          rig.write(counter.msr(statusSet), frozen.mask);
          const whileFrozen = rig.motionOf(counter.count.place);
          rig.write(counter.msr(statusReset), frozen.mask);
          return `${whileFrozen}, then ${rig.motionOf(counter.count.place)}`;
        },
      },
    ];
  }),
];

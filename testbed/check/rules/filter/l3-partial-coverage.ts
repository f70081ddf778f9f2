import { l3Control, l3Unit } from '../../../../pmu/amd/uncore';
import { noteIf, type Rule } from '../../rule';
import { cpusAt } from '../../shadow/neighbours';

const { threadmask, coreid, enallcores, sliceid, enallslices } = l3Control.fields;

export const l3PartialCoverage: Rule = {
  name: 'l3-partial-coverage',
  severity: 'warning',
  summary: 'An AMD L3 counter leaves out some of the threads, cores or sources of its core complex.',
  effect: 'The counter sees only part of the traffic, and the result is easily taken for the total.',
  fix: 'Add 0x0300C00000000000 to the control, which selects both threads, all cores and all sources.',
  leniency:
    'It is a note if exactly this event was requested with -e. It is also a note if the choice looks deliberate: a core other than core 0 and the one that programs the counter, or a source other than source 0.',
  watch: ({ shadow, report }) => ({
    started({ counter, event, start }) {
      const { unit, control } = event;
      if (unit !== l3Unit || !threadmask.isSet(control)) return;
      const members = cpusAt(shadow, counter.box);
      const ownCore = start.cpu.core - (members[0]?.core ?? 0);
      const [threads, core, source] = [threadmask.read(control), coreid.read(control), sliceid.read(control)];
      const narrowings = [
        {
          applies: members.some(({ thread }) => !((threads >> thread) & 1)),
          text: `thread ${threads >> 1}`,
          isLikelyMistake: true,
        },
        { applies: !enallcores.isSet(control), text: `core ${core}`, isLikelyMistake: core === 0 || core === ownCore },
        { applies: !enallslices.isSet(control), text: `source ${source}`, isLikelyMistake: source === 0 },
      ].filter(({ applies }) => applies);
      if (narrowings.length === 0) return;
      const isMeant = event.requests.length > 0 || !narrowings.some(({ isLikelyMistake }) => isLikelyMistake);
      report(start, `${counter.name} counts only ${narrowings.map(({ text }) => text).join(', ')}`, noteIf(isMeant));
    },
  }),
};

import { range } from '../../../../base/collections';
import { hex } from '../../../../base/numbers';
import { l3Control, l3FilterOf, l3Unit, maskedL3Control, maskedL3Unit } from '../../../../pmu/amd/uncore';
import type { Cpu } from '../../../../pmu/topology';
import { noteIf, type Rule } from '../../rule';
import { cpusAt } from '../../shadow/neighbours';

/** One way in which a control can leave traffic out. */
interface Narrowing {
  readonly applies: boolean;
  readonly text: string;
  readonly isLikelyMistake: boolean;
}

/** @param ownCore the core that programs the counter, by its number in the complex */
function byNumbers(control: bigint, members: readonly Cpu[], ownCore: number): Narrowing[] {
  const { threadmask, coreid, enallcores, sliceid, enallslices } = l3Control.fields;
  if (!threadmask.isSet(control)) return [];
  const [threads, core, source] = [threadmask.read(control), coreid.read(control), sliceid.read(control)];
  return [
    {
      applies: members.some(({ thread }) => !((threads >> thread) & 1)),
      text: `thread ${threads >> 1}`,
      isLikelyMistake: true,
    },
    { applies: !enallcores.isSet(control), text: `core ${core}`, isLikelyMistake: core === 0 || core === ownCore },
    { applies: !enallslices.isSet(control), text: `source ${source}`, isLikelyMistake: source === 0 },
  ];
}

function byMasks(control: bigint, members: readonly Cpu[], ownCore: number): Narrowing[] {
  const { threadmask, slicemask } = maskedL3Control.fields;
  const filter = l3FilterOf(maskedL3Unit);
  const firstCore = members[0]?.core ?? 0;
  const chosen = members.filter(({ core, thread }) => filter.selectsThread(control, core - firstCore, thread));
  if (chosen.length === 0 || !slicemask.isSet(control)) return [];
  return [
    {
      applies: chosen.length < members.length,
      text: `the threads of mask ${hex(threadmask.read(control))}`,
      isLikelyMistake: chosen.some(({ core }) => [0, ownCore].includes(core - firstCore)),
    },
    {
      applies: !range(filter.slices).every((slice) => filter.selectsSlice(control, slice)),
      text: `the slices of mask ${hex(slicemask.read(control))}`,
      isLikelyMistake: filter.selectsSlice(control, 0),
    },
  ];
}

export const l3PartialCoverage: Rule = {
  name: 'l3-partial-coverage',
  severity: 'warning',
  summary: 'An AMD L3 counter leaves out some of the threads, cores or sources of its core complex.',
  effect: 'The counter sees only part of the traffic, and the result is easily taken for the total.',
  fix: 'Add 0x0300C00000000000 to the control, which selects both threads, all cores and all sources. On Zen 2, add 0xFF0F000000000000.',
  leniency:
    'It is a note if exactly this event was requested with -e. It is also a note if the choice looks deliberate: a core other than core 0 and the one that programs the counter, or a source other than source 0.',
  watch: ({ shadow, report }) => ({
    started({ counter, event, start }) {
      const { unit, control } = event;
      if (unit.name !== l3Unit.name) return;
      const members = cpusAt(shadow, counter.box);
      const ownCore = start.cpu.core - (members[0]?.core ?? 0);
      const narrowingsOf = unit === maskedL3Unit ? byMasks : byNumbers;
      const narrowings = narrowingsOf(control, members, ownCore).filter(({ applies }) => applies);
      if (narrowings.length === 0) return;
      const isMeant = event.requests.length > 0 || !narrowings.some(({ isLikelyMistake }) => isLikelyMistake);
      report(start, `${counter.name} counts only ${narrowings.map(({ text }) => text).join(', ')}`, noteIf(isMeant));
    },
  }),
};

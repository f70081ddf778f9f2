import { present } from '../../../../base/collections';
import { noteIf, type Rule } from '../../rule';
import type { ShadowCounter } from '../../shadow/state';
import { isMerge } from '../../shadow/pairs';
import { boxesBeside, reaches } from '../../shadow/neighbours';

export const sameEventTwiceInOneBox: Rule = {
  name: 'same-event-twice-in-one-box',
  severity: 'warning',
  summary:
    "Two counters of one box count the same event. This is what happens when the software uses a wrong distance between the boxes' addresses.",
  effect:
    'A sum over the boxes includes this box twice and another box not at all. The total looks right as long as the traffic is evenly spread.',
  fix: "Check the distance from one box's registers to the next. AMD's controls and counts alternate, so a UMC with 4 counters takes 8 addresses.",
  leniency: 'It is a note if every box of the unit in that socket counts the event.',
  watch: ({ shadow, report }) => ({
    measuring({ counter, event, start }) {
      const { box } = counter;
      const isTwin = ({ enabled, kind }: ShadowCounter): boolean =>
        kind === 'general' && enabled?.event.control === event.control;
      const twin = box.counters.find((other) => isTwin(other) && present(other.enabled).start.serial < start.serial);
      if (!twin || counter.kind !== 'general' || isMerge(event)) return;
      const having = shadow.boxesOf(box.unit).filter(({ cpu, counters }) => reaches(cpu, box) && counters.some(isTwin));
      const all = boxesBeside(shadow, box);
      const lacking = all - having.length;
      const others = lacking > 0 ? `, and ${lacking} of the socket's ${all} boxes do not count it` : '';
      report(
        start,
        `counters ${twin.index} and ${counter.index} of ${box.name} both count ${event.name()}${others}`,
        noteIf(lacking <= 0),
      );
    },
  }),
};

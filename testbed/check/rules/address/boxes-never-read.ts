import { groupBy, present, someOf } from '../../../../base/collections';
import { noteIf, type Rule } from '../../rule';
import type { RegisterAccess, ShadowBox, ShadowCounter } from '../../shadow/state';
import { boxesBeside, reaches } from '../../shadow/neighbours';

/** A count that another owner has spoilt is not worth reading. */
const isPolled = ({ lastEnabled, ranWaits }: ShadowCounter): boolean =>
  lastEnabled?.event.interrupts === false && !lastEnabled.isChangedByOthers && ranWaits > 0;

const lastReadOf = ({ counters }: ShadowBox): RegisterAccess | undefined =>
  counters.find(({ count, lastEnabled }) => lastEnabled && count.lastRead && count.lastRead.wait > 0)?.count.lastRead;

export const boxesNeverRead: Rule = {
  name: 'boxes-never-read',
  severity: 'warning',
  summary: 'The software reads some boxes of a unit, but not others that it has programmed and that have counted.',
  effect: 'A sum over the boxes lacks the counts of the unread ones.',
  fix: 'Read every box that is programmed, and take the number of boxes from the hardware.',
  leniency:
    'It is a note for core counters, and after an access to an existing register has failed. It is also a note if several boxes of a socket are read and the rest were never programmed, unless -e asks for the event in all boxes. A box that another owner has changed need not be read.',
  watch: ({ shadow, report }) => ({
    exit() {
      for (const [unit, boxes] of groupBy(shadow.boxes, (box) => box.unit)) {
        const read = boxes.filter(lastReadOf);
        const [first] = read;
        if (!first) continue;
        const unread = boxes.filter((box) => !read.includes(box) && !box.isAbsent && box.counters.some(isPolled));
        const start = unread[0]?.counters.find(isPolled)?.lastEnabled?.start;
        if (start) {
          const message = `the counts of ${someOf(unread.map(({ name }) => name))} are never read, and those of ${someOf(read.map(({ name }) => name))} are`;
          report(start, message, noteIf(unit.scope === 'thread' || shadow.failures > 0));
          continue;
        }
        const near = read.filter(({ cpu }) => reaches(cpu, first)).length;
        const all = boxesBeside(shadow, first);
        const isTotalRequested =
          !shadow.run.mayOmitEvents &&
          first.counters.some(({ lastEnabled }) => lastEnabled?.event.requests.some(({ box }) => box === undefined));
        if (near > 1 && near < all)
          report(
            present(lastReadOf(first)),
            `only ${near} of the socket's ${all} ${unit.name} boxes are read`,
            noteIf(!isTotalRequested),
          );
      }
    },
  }),
};

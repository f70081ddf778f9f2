import { NOTE, type Rule } from '../../rule';
import { isSilence } from '../../shadow/tracker';
import { isMerged } from '../merge/pairs';

export const allOnesRead: Rule = {
  name: 'all-ones-read',
  severity: 'warning',
  summary: 'A register reads as all ones, which it cannot hold.',
  effect: 'No device is answering. Taken for a count, that is about 1.8e19.',
  fix: 'Test for all ones, mark the box as unavailable, and keep it out of sums.',
  leniency: 'A note for any register but a count, which is how a dead box is found.',
  watch: ({ report }) => ({
    read(access) {
      if (isSilence(access) && access.register.box) report(access, `${access.register.box.name} does not answer`, NOTE);
    },
    countRead(counter, access) {
      const { value, mask, site } = access;
      if (value !== mask || mask === 0n || isMerged(counter)) return;
      // A low half can be all ones, but by chance only once in 2^32 reads. A preload is no chance.
      const isLowHalf =
        site.space === 'pci' && (counter.load?.value ?? 0n) === 0n && (counter.count.value & mask) !== mask;
      if (isSilence(access) || (isLowHalf && counter.lastStint)) report(access, `${counter.name} reads as all ones`);
    },
  }),
};

import { NOTE, type Rule } from '../../rule';
import { isHalf, isNear, isNoResponse, isUpperHalf } from '../../shadow/access';
import type { ShadowCounter } from '../../shadow/state';
import { PendingFindings } from '../../pending-findings';
import { isMerged } from '../../shadow/pairs';

export const allOnesRead: Rule = {
  name: 'all-ones-read',
  severity: 'warning',
  summary: 'A read returns all ones, which the register cannot hold.',
  effect: 'No device is answering at that address. Taken as a count, the value is about 1.8e19.',
  fix: 'Test for all ones, mark the box as unavailable, and keep it out of sums.',
  leniency: 'It is a note for any register other than a count, because such a read is how software detects a dead box.',
  watch({ report }) {
    /** A low half can really be all ones, so its finding is dropped if the upper half turns out to be valid. */
    const lowHalves = new PendingFindings<ShadowCounter>(report);
    const settle = (): void => lowHalves.close();
    return {
      read(access) {
        const { box } = access.register;
        if (box && isNoResponse(access)) report(access, `${box.name} does not answer`, NOTE);
      },
      countRead(counter, access) {
        const { value, mask } = access;
        const { count, load, lastEnabled, name } = counter;
        const isAllOnes = value === mask && mask !== 0n && !isMerged(counter);
        if (isAllOnes && isNoResponse(access)) report(access, `${name} reads as all ones`);
        else if (isUpperHalf(access)) lowHalves.drop(counter);
        else if (isAllOnes && isHalf(access) && lastEnabled && !load?.value) {
          const hasValidUpperHalf = count.lastRead && isUpperHalf(count.lastRead) && isNear(count.lastRead, access);
          if (!hasValidUpperHalf) lowHalves.hold(counter, access, () => `${name} reads as all ones`);
        }
      },
      waiting: settle,
      end: settle,
    };
  },
};

import { lowBits } from '../../../../base/numbers';
import { noteIf, type Rule } from '../../rule';
import type { RegisterAccess, ShadowCounter } from '../../shadow/state';
import { isLarge, isMerged, partnerOf } from './pairs';

export const mergeUpperNotPreloaded: Rule = {
  name: 'merge-upper-not-preloaded',
  severity: 'warning',
  summary: 'The even count of a merge pair is written, but the odd count is not.',
  effect:
    'The odd counter holds bits 63:48 of the pair. The pair starts from the wrong value, and a preloaded pair overflows almost 2^64 events late.',
  fix: 'Whenever you write the even count, write bits 63:48 to the odd count: 0xFFFF for a preload, or else 0.',
  leniency: 'It is a note if 0 is written and the odd counter is known to hold 0.',
  watch({ shadow, report }) {
    /** For each even counter, the write to its count before the latest one. */
    const loadedBefore = new Map<ShadowCounter, RegisterAccess | undefined>();
    return {
      loading(counter, _, access) {
        const before = counter.load?.access;
        // A write that is retried at once counts as the same write.
        if (counter.box.unit.pairing && before?.wait !== access.wait) loadedBefore.set(counter, before);
      },
      measuring({ counter, event }) {
        const { load, box } = counter;
        if (!load || !isLarge(event) || !isMerged(counter)) return;
        const odd = partnerOf(counter);
        const before = loadedBefore.get(counter);
        if (odd.load && (!before || odd.load.access.wait > before.wait)) return;
        if (shadow.run.isExcerpt && box.firstWrite === load.access) return;
        const isHarmless = load.value === 0n && odd.count.bits(lowBits(16)) === 0n;
        report(
          load.access,
          `${counter.name} is loaded, and counter ${odd.index}, which holds its upper 16 bits, is not`,
          noteIf(isHarmless),
        );
      },
    };
  },
};

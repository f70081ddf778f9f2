import { bitAt, hex } from '../../../../base/numbers';
import { noteIf, type Rule } from '../../rule';
import type { RegisterAccess, ShadowCounter } from '../../shadow/state';
import { isLarge, isMerged, partnerOf } from '../../shadow/pairs';
import { loadedPeriod, upperMask, widthOf } from '../../shadow/whole-count';

export const mergeUpperNotPreloaded: Rule = {
  name: 'merge-upper-not-preloaded',
  severity: 'warning',
  summary:
    "The even count of a merge pair is written, but the odd count is not written with it, or does not continue the even count's preload.",
  effect:
    'The odd counter holds bits 63:48 of the pair. The pair starts from the wrong value, and a preloaded pair overflows almost 2^64 events late.',
  fix: 'Whenever you write the even count, write bits 63:48 to the odd count: 0xFFFF for a preload, or else 0.',
  leniency: 'It is a note if the odd counter is known to hold the right bits already.',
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
        const upper = odd.count.bits(upperMask(counter));
        const hasRun = counter.ranWaits > load.ranWaits;
        if (odd.load && (!before || odd.load.access.wait > before.wait)) {
          const period = event.interrupts && !hasRun && load.value !== 0n ? loadedPeriod(counter) : undefined;
          if (period !== undefined && period > bitAt(widthOf(counter) - 1))
            report(
              odd.load.access,
              `${counter.name} is preloaded, but counter ${odd.index} holds ${hex(upper ?? 0n)}, so the pair overflows only after ${period} events`,
            );
          return;
        }
        if (shadow.run.isExcerpt && box.firstWrite === load.access) return;
        // Without a model to ask, an overflow may have cleared the odd count since it was last seen.
        const isCurrent = shadow.run.model?.live !== undefined || load.ranWaits === 0;
        const isPreload = load.value >= bitAt(box.unit.width - 1);
        const isHarmless = isPreload ? isCurrent && upper === upperMask(counter) : load.value === 0n && upper === 0n;
        report(
          load.access,
          `${counter.name} is loaded, and counter ${odd.index}, which holds its upper 16 bits, is not`,
          noteIf(isHarmless),
        );
      },
    };
  },
};

import { eventsOfOtherUnits } from '../../../../events/unlisted-control';
import { lowBits } from '../../../../base/numbers';
import { isWorkaroundControl } from '../../../../pmu/intel/errata';
import { configMask } from '../../../../pmu/unit';
import { elsewhere, unlistedEvent } from '../../hints';
import { noteIf, type Rule } from '../../rule';
import type { EnabledPeriod } from '../../shadow/state';
import type { DecodedControl } from '../../shadow/decoded-control';
import { isMerge } from '../../shadow/pairs';

/** A 64-bit value that went through a double has lost its low byte, where the event code is. */
const looksRounded = ({ control, code }: DecodedControl): boolean => control > lowBits(53) && (code & 0x0f) === 0;

export const unknownEvent: Rule = {
  name: 'unknown-event',
  severity: 'warning',
  summary:
    'A counter is enabled with an event code or a unit mask that is not in the catalog. If the value is an event in another layout, another unit or another processor, the finding names the likeliest one.',
  effect: 'The hardware accepts any code without a fault. The counter counts nothing, or something undocumented.',
  fix: "Take the encoding from 'pmulab encode' for this machine. If the event does exist, supply its definition with --events-file.",
  leniency:
    "It is a note if exactly this event was requested with -e. It is also a note if the unit mask selects a known event and only has extra bits, unless the value is an event of another unit. The controls of Intel's workaround for Nehalem and Westmere are reported only if their counts are read.",
  watch({ shadow, report }) {
    const { catalog, spec } = shadow.run;
    const isMeantForOtherUnit = ({ unit, control, umask }: DecodedControl): boolean =>
      // A mask of all ones is a common way to select everything, so a match of it alone may be chance.
      eventsOfOtherUnits(catalog, unit, control).some(({ config }) => (umask & (umask + 1)) !== 0 || config > 0xffffn);
    function check({ counter, event, start }: EnabledPeriod): void {
      if (counter.kind !== 'general' || isMerge(event)) return;
      const unlisted = unlistedEvent(catalog, event);
      // `event-on-wrong-counter` reports the pseudo-codes of the fixed counters.
      if (!unlisted || event.unit.fixed?.some(({ config }) => config === (event.control & 0xffffn))) return;
      // Include the reserved bits that were written, since they show best which layout the value was made for.
      const hint = looksRounded(event)
        ? '; a 64-bit value loses its low bits like this when it is held in a floating-point number'
        : elsewhere(catalog, shadow.decoder.of(event.unit, event.control | start.value));
      const isHarmless = (unlisted.hasExtraBits && !isMeantForOtherUnit(event)) || event.requests.length > 0;
      report(start, unlisted.problem + hint, noteIf(isHarmless));
    }
    // PCM writes the enable bit first and the event after it, so a bare enable is checked only if it stays.
    const isBare = ({ event }: EnabledPeriod): boolean => (event.control & configMask(event.unit)) === 0n;
    const isWorkaround = ({ counter, event }: EnabledPeriod): boolean =>
      isWorkaroundControl(spec.part, counter.index, event.control);
    return {
      started: (enabled) => (isBare(enabled) || isWorkaround(enabled) ? undefined : check(enabled)),
      measuring: (enabled) => (isBare(enabled) ? check(enabled) : undefined),
      countRead: ({ enabled }) => (enabled && !enabled.wasRead && isWorkaround(enabled) ? check(enabled) : undefined),
    };
  },
};

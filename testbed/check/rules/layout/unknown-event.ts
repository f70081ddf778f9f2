import { present } from '../../../../base/collections';
import { hex, lowBits } from '../../../../base/numbers';
import { configMask } from '../../../../pmu/unit';
import { elsewhere } from '../../hints';
import { noteIf, type Rule } from '../../rule';
import type { EnabledPeriod } from '../../shadow/state';
import type { DecodedControl } from '../../shadow/decoded-control';
import { isMerge } from '../merge/pairs';
import { catalogMatch } from './known-events';

/** A 64-bit value that went through a double has lost its low byte, where the event code is. */
const looksRounded = ({ control, code }: DecodedControl): boolean => control > lowBits(53) && (code & 0x0f) === 0;

export const unknownEvent: Rule = {
  name: 'unknown-event',
  severity: 'warning',
  summary:
    'A counter is enabled with an event code or a unit mask that is not in the catalog. If the value is valid for another unit or processor, the finding says which.',
  effect: 'The hardware accepts any code without a fault. The counter counts nothing, or something undocumented.',
  fix: "Take the encoding from 'pmulab encode' for this machine. If the event does exist, supply its definition with --events-file.",
  leniency:
    'It is a note if the unit mask selects a known event and only has extra bits, or if exactly this event was requested with -e.',
  watch({ shadow, report }) {
    const { catalog } = shadow.run;
    function check({ counter, event, start }: EnabledPeriod): void {
      if (counter.kind !== 'general' || isMerge(event)) return;
      const { verdict, family } = catalogMatch(catalog, event);
      // `event-on-wrong-counter` reports the pseudo-codes of the fixed counters.
      if (verdict === 'listed' || event.unit.fixed?.some(({ config }) => config === (event.control & 0xffffn))) return;
      const what =
        verdict === 'no such code'
          ? `${event.unit.name} has no event ${hex(event.code)}`
          : `mask ${hex(event.umask)} ${verdict === 'extra bits' ? 'has bits that are no part of' : 'selects no whole part of'} ${present(family[0]).family.name}`;
      // Include the reserved bits that were written, since they show best which layout the value was made for.
      const hint = looksRounded(event)
        ? '; a 64-bit value loses its low bits like this when it is held in a floating-point number'
        : elsewhere(catalog, shadow.decoder.of(event.unit, event.control | start.value));
      const isHarmless = verdict === 'extra bits' || event.requests.length > 0;
      report(start, what + hint, noteIf(isHarmless));
    }
    // PCM writes the enable bit first and the event after it, so a bare enable is checked only if it stays.
    const isBare = ({ event }: EnabledPeriod): boolean => (event.control & configMask(event.unit)) === 0n;
    return {
      started: (enabled) => (isBare(enabled) ? undefined : check(enabled)),
      measuring: (enabled) => (isBare(enabled) ? check(enabled) : undefined),
    };
  },
};

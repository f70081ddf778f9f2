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
    'A counter is enabled with an event code or a unit mask that the catalog lacks. The finding says so if the value is right for another unit or part.',
  effect: 'The hardware takes any code without a fault, and counts nothing, or something undocumented.',
  fix: "Take the encoding from 'pmulab encode' for this machine. If the event is real, give its list with --events-file.",
  leniency: 'A note if the mask only has bits to spare, or if this very event was asked for.',
  watch({ shadow, report }) {
    const { catalog } = shadow.run;
    function check({ counter, event, start }: EnabledPeriod): void {
      if (counter.kind !== 'general' || isMerge(event)) return;
      const { verdict, family } = catalogMatch(catalog, event);
      // Another rule speaks for the codes that only name a fixed counter.
      if (verdict === 'listed' || event.unit.fixed?.some(({ config }) => config === (event.control & 0xffffn))) return;
      const what =
        verdict === 'no such code'
          ? `${event.unit.name} has no event ${hex(event.code)}`
          : `mask ${hex(event.umask)} ${verdict === 'extra bits' ? 'has bits that are no part of' : 'selects no whole part of'} ${present(family[0]).family.name}`;
      // The reserved bits that were written say most about where the value is from.
      const hint = looksRounded(event)
        ? '; a 64-bit value loses its low bits like this when it is held in a floating-point number'
        : elsewhere(catalog, shadow.decoder.of(event.unit, event.control | start.value));
      const isHarmless = verdict === 'extra bits' || event.requests.length > 0;
      report(start, what + hint, noteIf(isHarmless));
    }
    // PCM writes the enable bit alone, and the event after it.
    const isBare = ({ event }: EnabledPeriod): boolean => (event.control & configMask(event.unit)) === 0n;
    return {
      started: (enabled) => (isBare(enabled) ? undefined : check(enabled)),
      measuring: (enabled) => (isBare(enabled) ? check(enabled) : undefined),
    };
  },
};

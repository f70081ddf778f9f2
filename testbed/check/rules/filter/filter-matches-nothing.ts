import { bitsIn } from '../../../../pmu/filter';
import { noteIf, type Rule } from '../../rule';
import { whyNothingMatches } from './empty-filters';

export const filterMatchesNothing: Rule = {
  name: 'filter-matches-nothing',
  severity: 'error',
  summary:
    "An event's filter, in its control or in a register of its own, lets nothing through: no state, opcode, response, port or thread.",
  effect: 'The counter stays at 0.',
  fix: "Open each group of the filter that is not meant to narrow the count. 'pmulab encode' gives a whole value.",
  leniency: 'A note if this very event was asked for.',
  watch: ({ shadow, report }) => ({
    measuring(enabled) {
      const { counter, event, start } = enabled;
      const reason = counter.kind === 'general' ? whyNothingMatches(enabled, shadow) : undefined;
      if (reason === undefined) return;
      const isRequested = event.requests.some((request) =>
        counter.filters().every(({ register, mask, filter }) => register.bits(mask) === bitsIn(filter, request.filter)),
      );
      report(start, `${event.name()} on ${counter.name} can match nothing: ${reason}`, noteIf(isRequested));
    },
  }),
};

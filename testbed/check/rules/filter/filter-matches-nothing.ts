import { bitsIn } from '../../../../pmu/filter';
import { noteIf, type Rule } from '../../rule';
import { whyNothingMatches } from './empty-filters';

export const filterMatchesNothing: Rule = {
  name: 'filter-matches-nothing',
  severity: 'error',
  summary:
    "An event's filter selects no cache state, opcode, response, port or thread, so nothing can match it. The filter may be in the control or in a separate register.",
  effect: 'The counter stays at 0.',
  fix: "In each filter field that is not meant to narrow the count, select everything. 'pmulab encode' prints a complete value.",
  leniency: 'It is a note if exactly this event was requested with -e.',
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

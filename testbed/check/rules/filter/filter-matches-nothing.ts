import { bitsIn } from '../../../../pmu/filter';
import { NOTE, type Rule, WARNING } from '../../rule';
import { whyNothingMatches } from './empty-filters';

export const filterMatchesNothing: Rule = {
  name: 'filter-matches-nothing',
  severity: 'error',
  summary:
    "An event's filter selects no cache state, opcode, response, port or thread, so nothing can match it. The filter may be in the control or in a separate register.",
  effect: 'The counter stays at 0.',
  fix: "In each filter field that is not meant to narrow the count, select everything. 'pmulab encode' prints a complete value.",
  leniency:
    'It is a note if exactly this event was requested with -e. It is a warning for an offcore event with a response register of 0, on the processors whose event list has such a bare entry.',
  watch: ({ shadow, report }) => ({
    measuring(enabled) {
      const { counter, event, start } = enabled;
      const reason = counter.kind === 'general' ? whyNothingMatches(enabled, shadow) : undefined;
      if (reason === undefined) return;
      const isRequested = event.requests.some((request) =>
        counter.filters().every(({ register, mask, filter }) => register.bits(mask) === bitsIn(filter, request.filter)),
      );
      // Some of Intel's lists have the offcore event by itself, with no response, and `encode` gives that value.
      const isListed =
        counter.filters().some(({ register, mask, filter }) => filter.pool && register.bits(mask) === 0n) &&
        shadow.run.catalog
          .withCode(event.unit, event.code)
          .some(({ umask, config1 }) => umask === event.umask && !config1);
      const overrides = isRequested ? NOTE : isListed ? WARNING : {};
      report(start, `${event.name()} on ${counter.name} can match nothing: ${reason}`, overrides);
    },
  }),
};

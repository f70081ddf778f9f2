import { hex } from '../../../../base/numbers';
import type { Rule } from '../../rule';
import { watchFilterChanges } from './filter-changes';

export const filterConflict: Rule = {
  name: 'filter-conflict',
  severity: 'error',
  summary: 'Two enabled counters were given different values of one filter.',
  effect: 'There is one such register, and the later value holds for both, so one of them counts the wrong thing.',
  fix: 'Count the two events in turn or in different boxes. An offcore event can take the second response register.',
  watch: ({ report }) =>
    watchFilterChanges(({ counter, start }, { access, mask, before }) => {
      const { register, value, def } = access;
      const competing = register.governed.find(
        (other) => other.enabled && other.enabled.start.serial > start.serial && other.bitsIn(register) & mask,
      );
      if (competing?.enabled)
        report(
          competing.enabled.start,
          `${competing.name} wants ${hex(value & mask)} in ${def.name}, and ${counter.name} wants ${hex(before)}`,
        );
    }),
};

import { hex } from '../../../../base/numbers';
import type { Rule } from '../../rule';
import { watchFilterChanges } from './filter-changes';

export const filterConflict: Rule = {
  name: 'filter-conflict',
  severity: 'error',
  summary: 'Two enabled counters need different values in the same filter register.',
  effect: 'The value that was written last applies to both counters, so one of them counts the wrong thing.',
  fix: 'Count the two events one after the other, or in different boxes. An offcore event can use the second response register.',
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

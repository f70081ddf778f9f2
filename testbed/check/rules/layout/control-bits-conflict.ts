import { NOTE, type Rule } from '../../rule';

export const controlBitsConflict: Rule = {
  name: 'control-bits-conflict',
  severity: 'warning',
  summary: 'An Intel core control combines AnyThread with IN_TX, or sets the pin control.',
  effect: 'With both bits the count is not reliable. The pin control toggles a pin of the package.',
  fix: 'Leave AnyThread clear in a transactional count, and bit 19 always.',
  leniency: 'A note for the pin control.',
  watch: ({ report }) => ({
    started({ counter, event: { unit, control }, start }) {
      const { any, in_tx: inTransaction, pc } = unit.control.fields;
      if (any?.isSet(control) && inTransaction?.isSet(control))
        report(start, `${counter.name} has both ${any.name} and ${inTransaction.name} set`);
      else if (pc?.isSet(control)) report(start, `${counter.name} has ${pc.name} set`, NOTE);
    },
  }),
};

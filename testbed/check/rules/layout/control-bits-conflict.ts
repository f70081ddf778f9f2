import { NOTE, type Rule } from '../../rule';

export const controlBitsConflict: Rule = {
  name: 'control-bits-conflict',
  severity: 'warning',
  summary: 'An Intel core control sets both AnyThread and IN_TX, or sets the pin control bit.',
  effect:
    'With both AnyThread and IN_TX, the count is unreliable. The pin control bit makes the counter toggle a pin of the processor.',
  fix: 'Leave AnyThread clear when counting within transactions, and always leave the pin control (bit 19) clear.',
  leniency: 'The pin control bit is a note.',
  watch: ({ report }) => ({
    started({ counter, event: { unit, control }, start }) {
      const { any, in_tx: inTransaction, pc } = unit.control.fields;
      if (any?.isSet(control) && inTransaction?.isSet(control))
        report(start, `${counter.name} has both ${any.name} and ${inTransaction.name} set`);
      else if (pc?.isSet(control)) report(start, `${counter.name} has ${pc.name} set`, NOTE);
    },
  }),
};

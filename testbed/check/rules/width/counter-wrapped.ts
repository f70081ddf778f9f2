import { hex } from '../../../../base/numbers';
import type { Rule } from '../../rule';
import { isLarge } from '../merge/pairs';

export const counterWrapped: Rule = {
  name: 'counter-wrapped',
  severity: 'note',
  summary:
    'A counter that does not interrupt reads lower than before. The checker cannot see whether the software corrects for that.',
  effect: 'The counter has passed its largest value and continued from 0.',
  fix: 'Take the difference modulo 2^width, with the width of this counter. A wrap is worth 2^width, not 2^width - 1.',
  watch: ({ report }) => ({
    countRead(counter, access) {
      const { count, lastEnabled, box, control } = counter;
      const { value, mask, def } = access;
      if (value >= count.value || def.space === 'pci' || mask === 0n || count.known === 0n) return;
      if (
        control &&
        (!lastEnabled || lastEnabled.event.interrupts || lastEnabled.isChangedByOthers || isLarge(lastEnabled.event))
      )
        return;
      const gain = BigInt.asUintN(box.unit.width, value - count.value);
      report(access, `${counter.name} wraps from ${hex(count.value)}: it has gained ${gain} in ${box.unit.width} bits`);
    },
  }),
};

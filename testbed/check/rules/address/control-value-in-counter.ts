import { hex } from '../../../../base/numbers';
import { configMask } from '../../../../pmu/unit';
import { eventCountedBy } from '../../hints';
import type { Rule } from '../../rule';
import { isUpperHalf, isWriteBack } from '../../shadow/access';

export const controlValueInCounter: Rule = {
  name: 'control-value-in-counter',
  severity: 'error',
  summary:
    'A count register is written with a value that is meant for a control register: the value would enable a known event there.',
  effect: 'The value becomes the count, and the counter is not programmed.',
  fix: 'Swap the two addresses. Some units put their counts below their controls and some above, and AMD alternates the two.',
  watch: ({ shadow, report }) => ({
    write(access) {
      const { register, value, def } = access;
      const { counter } = register;
      if (value === 0n || !counter?.control || isUpperHalf(access) || isWriteBack(access)) return;
      // The low half of a preload can have any value, including that of a control.
      if (def.space && register.upperWrite && register.upperWrite.value !== 0n) return;
      const { unit } = counter.box;
      const event = eventCountedBy(shadow.run.catalog, unit, value);
      if (!event || (def.space && (value & configMask(unit)) !== event.config)) return;
      const control = counter.control.register.def;
      report(access, `${def.name} is a count, and ${hex(value)} is a control for ${event.name}`, {
        fix: `The control of ${counter.name} is ${control.name}, at ${hex(control.address)}.`,
      });
    },
  }),
};

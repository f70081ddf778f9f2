import { eventCountedBy } from '../../../../events/unlisted-control';
import { hex } from '../../../../base/numbers';
import { configMask } from '../../../../pmu/unit';
import { PendingFindings } from '../../pending-findings';
import type { Rule } from '../../rule';
import { isUpperHalf, isWriteBack } from '../../shadow/access';
import { isMerged, partnerOf } from '../../shadow/pairs';
import type { ShadowCounter } from '../../shadow/state';

export const controlValueInCounter: Rule = {
  name: 'control-value-in-counter',
  severity: 'error',
  summary:
    'A count register is written with a value that is meant for a control register: the value would enable a known event there.',
  effect: 'The value becomes the count, and the counter is not programmed.',
  fix: 'Swap the two addresses. Some units put their counts below their controls and some above, and AMD alternates the two.',
  leniency:
    'It is not reported if the value is the low part of a wider count, in PCI space or in a merge pair, whose upper part is written too and is not 0.',
  watch({ shadow, report }) {
    const lowParts = new PendingFindings<ShadowCounter>(report);
    const hasUpperPart = (counter: ShadowCounter): boolean =>
      Boolean(isMerged(counter) ? partnerOf(counter).load?.value : counter.count.upperWrite?.value);
    const settle = (): void => lowParts.close((counter) => !hasUpperPart(counter));
    return {
      write(access) {
        const { register, value, def } = access;
        const { counter } = register;
        if (value === 0n || !counter?.control || isUpperHalf(access) || isWriteBack(access)) return;
        const { unit } = counter.box;
        const event = eventCountedBy(shadow.run.catalog, unit, value);
        if (!event || (def.space && (value & configMask(unit)) !== event.config)) return;
        const control = counter.control.register.def;
        const message = `${def.name} is a count, and ${hex(value)} is a control for ${event.name}`;
        const overrides = { fix: `The control of ${counter.name} is ${control.name}, at ${hex(control.address)}.` };
        if (def.space ?? isMerged(counter)) lowParts.hold(counter, access, () => message, overrides);
        else report(access, message, overrides);
      },
      waiting: settle,
      end: settle,
    };
  },
};

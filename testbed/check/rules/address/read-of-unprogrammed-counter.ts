import type { UnitType } from '../../../../pmu/unit';
import { NOTE, noteIf, type Rule } from '../../rule';
import { isWriteBack } from '../../shadow/access';
import type { ShadowCounter } from '../../shadow/state';
import { PendingFindings } from '../../pending-findings';

export const readOfUnprogrammedCounter: Rule = {
  name: 'read-of-unprogrammed-counter',
  severity: 'warning',
  summary: 'The software reads a counter that nobody has enabled.',
  effect: 'The counter does not count, so the read returns 0 or an old count.',
  fix: "Read the counter that was programmed, on the CPU that programmed it, and check the control's enable bit.",
  leniency:
    'A read that saves the count, or that directly follows a write to it, is not reported. Nor is a read that comes before the software programs the unit. It is a note after an access to an existing register has failed, and in a trace that never programs the unit.',
  watch({ shadow, report }) {
    const unprogrammed = new PendingFindings<ShadowCounter>((at, message, overrides) =>
      report(at, message, shadow.failures > 0 ? NOTE : overrides),
    );
    const everEnabled = new Set<ShadowCounter>();
    /** Reads made before a unit is programmed. If programming follows, they only tested the addresses. */
    const probes = new PendingFindings<ShadowCounter>(report);
    const begun = new Set<UnitType>();
    const drop = (counter: ShadowCounter): void => [unprogrammed, probes].forEach((each) => each.drop(counter));
    /** A read directly after the capabilities register only tests an address that the register announces. */
    let capabilitiesAt = -1;
    return {
      read({ def, serial }) {
        if (def.layout.fields.fullWidthWrites) capabilitiesAt = serial;
      },
      countRead(counter, access) {
        if (access.serial === capabilitiesAt + 1) return;
        const { control, event, lastEnabled, load, box } = counter;
        if (!control || lastEnabled || event?.isEnabled || load?.access.wait === access.wait || box.isAbsent) return;
        if (everEnabled.has(counter) || control.register.foreignWrite || shadow.run.isExcerpt) return;
        const isHalfDone = control.register.lastWrite && counter.kind === 'general' && (event?.control ?? 0n) !== 0n;
        const why = isHalfDone ? 'its control lacks the enable bit' : 'it was never programmed';
        const message = (): string => `${counter.name} is read, and ${why}`;
        if (begun.has(box.unit) || isHalfDone) unprogrammed.hold(counter, access, message);
        else probes.hold(counter, access, message, noteIf(!shadow.run.isScript));
      },
      changing(counter) {
        if (counter.event?.isEnabled) everEnabled.add(counter);
      },
      loading(counter, _, access) {
        if (counter.count.lastRead?.wait === access.wait || isWriteBack(access)) drop(counter);
      },
      started({ counter }) {
        begun.add(counter.box.unit);
        drop(counter);
      },
      exit() {
        unprogrammed.close();
        probes.close(({ box }) => !begun.has(box.unit));
      },
    };
  },
};

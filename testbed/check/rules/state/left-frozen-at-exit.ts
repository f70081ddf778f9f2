import { unitControlLayout } from '../../../../pmu/intel/server-uncore';
import { noteIf, type Rule } from '../../rule';
import { isWriteBack, type Register } from '../../shadow/register';
import { isOutOfReach } from './leftovers';

export const leftFrozenAtExit: Rule = {
  name: 'left-frozen-at-exit',
  severity: 'warning',
  summary: "The run ends with a freeze on that it caused: the socket's, or a core's after an overflow.",
  effect: "The freeze outlives the program, and the next tool counts nothing. Skylake-SP's cannot even be read.",
  fix: "Lift the freeze before exiting: write bit 61 of MSR 0x700, or clear bit 59 of the core's status.",
  leniency: "A note for one box's own freeze, which tools reset as they start.",
  watch({ shadow, report }) {
    const { uncoreGlobal, status } = shadow.anatomy;
    function check(register: Register): void {
      const { site, lastWrite, lastRead, governed } = register;
      const freeze = site === status.site ? site.layout.fields.frozen : site.layout.fields.freeze;
      const isGate = site === uncoreGlobal?.site || site === status.site || site.layout === unitControlLayout;
      if (!isGate || !freeze?.isSet(register.value) || isOutOfReach(shadow, register)) return;
      const sampler = governed.find(({ lastStint }) => lastStint?.event.interrupts && lastStint.hasRun)?.lastStint;
      const cause = lastWrite && freeze.isSet(lastWrite.value) && !isWriteBack(lastWrite) ? lastWrite : undefined;
      const at = cause ?? (sampler && !freeze.isSet(register.found) ? (lastRead ?? sampler.start) : undefined);
      const what = site === uncoreGlobal?.site ? `socket ${register.cpu.socket}` : (register.box?.name ?? site.name);
      const isMild = site.layout === unitControlLayout || (!cause && shadow.failures > 0);
      if (at) report(at, `${what} is left frozen${cause ? '' : ' by an overflow'}`, noteIf(isMild));
    }
    return {
      end(isCut) {
        // The kernel never freezes a socket, so even in its trace a freeze that is not lifted is some tool's.
        for (const register of isCut ? [] : shadow.registers)
          if (!shadow.setting.isExcerpt || register.site === uncoreGlobal?.site) check(register);
      },
    };
  },
};

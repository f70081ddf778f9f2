import { unitControlLayout } from '../../../../pmu/intel/server-uncore';
import { noteIf, type Rule } from '../../rule';
import { type Access, isWriteBack, type Register } from '../../shadow/register';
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
    const frozenBy = new Map<Register, Access>();
    function check(register: Register): void {
      const { def, lastRead, governed } = register;
      const freeze = def === status.def ? def.layout.fields.frozen : def.layout.fields.freeze;
      const isGate = def === uncoreGlobal?.def || def === status.def || def.layout === unitControlLayout;
      if (!isGate || !freeze || isOutOfReach(shadow, register)) return;
      if (!freeze.isSet(shadow.heldNow(register) ?? register.value)) return;
      const sampler = governed.find(({ lastStint }) => lastStint?.event.interrupts && lastStint.hasRun)?.lastStint;
      const cause = frozenBy.get(register);
      const at = cause ?? (sampler && (lastRead ?? sampler.start));
      const what = def === uncoreGlobal?.def ? `socket ${register.cpu.socket}` : (register.box?.name ?? def.name);
      const isMild = def.layout === unitControlLayout || (!cause && shadow.failures > 0);
      if (at) report(at, `${what} is left frozen${cause ? '' : ' by an overflow'}`, noteIf(isMild));
    }
    return {
      write(access) {
        const { register, def, value, transfer } = access;
        const { freeze, unfreeze } = def.layout.fields;
        if (!freeze || transfer.error) return;
        if (freeze.isSet(value) && !isWriteBack(access)) frozenBy.set(register, access);
        else if (unfreeze?.isSet(value) ?? true) frozenBy.delete(register);
      },
      end(isCut) {
        // The kernel never freezes a socket, so even in its trace a freeze that is not lifted is some tool's.
        for (const register of isCut ? [] : shadow.registers)
          if (!shadow.setting.isExcerpt || register.def === uncoreGlobal?.def) check(register);
      },
    };
  },
};

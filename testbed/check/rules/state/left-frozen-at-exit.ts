import { directEffect } from '../../../../pmu/effects';
import { noteIf, type Rule } from '../../rule';
import { isWriteBack } from '../../shadow/access';
import type { RegisterAccess, ShadowRegister } from '../../shadow/state';
import { isOutOfReach } from './leftovers';

export const leftFrozenAtExit: Rule = {
  name: 'left-frozen-at-exit',
  severity: 'warning',
  summary:
    "The run ends without lifting a freeze that it caused: that of a socket's uncore, or that of a core after an overflow.",
  effect:
    'The freeze stays after the program exits, and the next tool counts nothing. On Skylake-SP, that tool cannot even read whether the socket is frozen.',
  fix: "Lift the freeze before exiting: write bit 61 of MSR 0x700, or clear bit 59 of the core's global status.",
  leniency: 'The freeze of a single box is a note, because tools reset a box when they start.',
  watch({ shadow, report }) {
    const frozenBy = new Map<ShadowRegister, RegisterAccess>();
    function check(register: ShadowRegister): void {
      const { def, lastRead, governed } = register;
      const freeze = def.layout.freezeMask;
      if (!freeze || isOutOfReach(shadow, register)) return;
      if (((shadow.heldNow(register) ?? register.value) & freeze) === 0n) return;
      const sampler = governed.find(
        ({ lastEnabled }) => lastEnabled?.event.interrupts && lastEnabled.hasRun,
      )?.lastEnabled;
      const cause = frozenBy.get(register);
      const at = cause ?? (sampler && (lastRead ?? sampler.start));
      const what = def.governs ? `socket ${register.cpu.socket}` : (register.box?.name ?? def.name);
      const isHarmless = (def.box !== undefined && def.scope !== 'thread') || (!cause && shadow.failures > 0);
      if (at) report(at, `${what} is left frozen${cause ? '' : ' by an overflow'}`, noteIf(isHarmless));
    }
    return {
      write(access) {
        const { register, def, value, transfer } = access;
        const freeze = def.layout.freezeMask;
        if (!freeze || transfer.error) return;
        const effect = directEffect(def, value);
        if (effect.value & freeze && !isWriteBack(access)) frozenBy.set(register, access);
        else if (effect.mask & freeze & ~(effect.value & def.layout.hiddenFreezeMask)) frozenBy.delete(register);
      },
      end(isCut) {
        // The kernel never freezes a socket, so even in a kernel's trace such a freeze was left by a tool.
        for (const register of isCut ? [] : shadow.registers)
          if (!shadow.run.isExcerpt || register.def.governs) check(register);
      },
    };
  },
};

import { NOTE, type Rule } from '../../rule';
import type { ShadowRegister } from '../../shadow/state';

export const sharedRegisterBlindWrite: Rule = {
  name: 'shared-register-blind-write',
  severity: 'warning',
  summary:
    "A register that serves several owners is written without having been read: the fixed counters' control, a global control, DEBUGCTL or HWCR.",
  effect: "The other owners' bits are overwritten. Linux's watchdog usually has fixed counter 1.",
  fix: 'Read the register, change only the bits that are yours, and write it back.',
  leniency:
    "A note unless it takes away bits that are known to be in use, or the register also holds controls that are not the PMU's.",
  watch({ shadow, report }) {
    const others = [shadow.roles.core.counters[0]?.freezeOnPmi?.def, shadow.roles.find('enable-pebs')?.def];
    const isShared = ({ def, governed }: ShadowRegister): boolean =>
      others.includes(def) ||
      (!def.counter &&
        governed.some(
          ({ control, gates: [first] }) =>
            control?.register.def === def || (first?.register.def === def && first.open !== 0n),
        ));
    /** It starts with bits set that have nothing to do with counting. */
    const isMixed = ({ def: { layout, scope } }: ShadowRegister): boolean =>
      layout.otherBits === 'kept' && layout.reset !== 0n && scope === 'thread';
    return {
      write(access) {
        const { register, value, def, transfer } = access;
        const { lastRead, lastWrite, foreignWrite, known, governed } = register;
        if (def.counter || transfer.error || shadow.run.isExcerpt) return;
        if ((lastRead && lastRead.serial > (foreignWrite?.serial ?? 0)) || !(isShared(register) || isMixed(register)))
          return;
        const lost = register.value & ~value & def.layout.storedMask;
        const blind = `${def.name} is written without having been read`;
        const affected = governed.find(
          (counter) => counter.owner !== undefined && counter.isRunning && counter.bitsIn(register) & lost,
        );
        if (affected)
          report(access, `${blind}, and loses the bits of ${affected.name}, which ${affected.owner ?? ''} has enabled`);
        else if (isMixed(register) && (known === 0n || (lost & ~register.touched) !== 0n))
          report(access, `${blind}, and holds controls that are not the PMU's`);
        else if (!lastWrite && !lastRead) report(access, blind, NOTE);
      },
    };
  },
};

import { NOTE, type Rule } from '../../rule';
import type { ShadowRegister } from '../../shadow/state';
import { coreTypesOf } from '../../../../pmu/part';

export const sharedRegisterBlindWrite: Rule = {
  name: 'shared-register-blind-write',
  severity: 'warning',
  summary:
    "A register that several owners share is written without being read first. Such registers are the fixed counters' control, the global controls, DEBUGCTL and HWCR.",
  effect: "The other owners' bits are overwritten. For example, Linux's NMI watchdog usually uses fixed counter 1.",
  fix: 'Read the register, change only the bits that are yours, and write it back.',
  leniency:
    "It is a note, unless the write clears bits that are known to be in use or the register also controls features other than the PMU. If another owner writes between the software's read and its write, and no wait comes between those two, there is no finding.",
  watch({ shadow, report }) {
    const others = coreTypesOf(shadow.run.spec.part)
      .map(({ core }) => shadow.roles.on(core))
      .flatMap((roles) => [roles.core.counters[0]?.freezeOnPmi?.def, roles.find('enable-pebs')?.def]);
    const isShared = ({ def, governed }: ShadowRegister): boolean =>
      others.includes(def) ||
      (!def.counter &&
        governed.some(
          ({ control, gates: [first] }) =>
            control?.register.def === def || (first?.register.def === def && first.open !== 0n),
        ));
    /** Whether the register starts with bits set that control something other than the PMU. */
    const isMixed = ({ def: { layout, scope } }: ShadowRegister): boolean =>
      layout.otherBits === 'kept' && layout.reset !== 0n && scope === 'thread';
    return {
      write(access) {
        const { register, value, def, transfer } = access;
        const { lastRead, lastWrite, foreignWrite, known, governed } = register;
        if (def.counter || transfer.error || shadow.run.isExcerpt) return;
        if (lastRead && lastRead.serial > (foreignWrite?.serial ?? 0)) return;
        // No software can keep another owner from writing between its read and its write.
        if (lastRead?.wait === access.wait && lastRead.serial > (lastWrite?.serial ?? 0)) return;
        if (!isShared(register) && !isMixed(register)) return;
        const lost = register.value & ~value & def.layout.storedMask;
        const blind = `${def.name} is written without having been read`;
        const affected = governed.find(
          (counter) => counter.owner !== undefined && counter.isRunning && counter.bitsIn(register) & lost,
        );
        if (affected)
          report(
            access,
            `${blind}, and the write clears the bits of ${affected.name}, which ${affected.owner ?? ''} has enabled`,
          );
        else if (isMixed(register) && (known === 0n || (lost & ~register.touched) !== 0n))
          report(access, `${blind}, and also controls features other than the PMU`);
        else if (!lastWrite && !lastRead) report(access, blind, NOTE);
      },
    };
  },
};

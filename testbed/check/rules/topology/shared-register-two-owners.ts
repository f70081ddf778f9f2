import type { Rule } from '../../rule';
import { isWriteBack } from '../../shadow/access';
import type { RegisterAccess, ShadowRegister } from '../../shadow/state';

export const sharedRegisterTwoOwners: Rule = {
  name: 'shared-register-two-owners',
  severity: 'warning',
  summary: 'Two CPUs each program a counter that they share, with no read of it between.',
  effect:
    'There is one register for the complex or the socket. The second write replaces the first, and both CPUs read one count.',
  fix: "Choose one CPU in each domain of the unit's own scope. AMD's fabric and UMCs are per socket, and its L3 is per complex.",
  watch({ shadow, report }) {
    const programmedBy = new Map<ShadowRegister, RegisterAccess>();
    return {
      write(access) {
        const { def, register, value, cpu, transfer } = access;
        if (def.scope === 'thread' || def.space || def.counter?.role !== 'control' || transfer.error) return;
        if (!def.layout.fields.enable?.isSet(value) || isWriteBack(access)) return;
        const first = programmedBy.get(register);
        programmedBy.set(register, access);
        const [counter] = register.governed;
        if (!first || !counter || first.cpu.id === cpu.id || shadow.lostCpus.has(first.cpu.id)) return;
        if ((counter.count.lastRead?.wait ?? -1) > first.wait) return;
        report(
          access,
          `CPUs ${first.cpu.id} and ${cpu.id} both program ${counter.name}, of which their ${def.scope} has one`,
        );
      },
    };
  },
};

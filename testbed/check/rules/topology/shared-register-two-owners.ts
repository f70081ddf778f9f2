import { isEnabledBy } from '../../../../pmu/unit';
import type { Rule } from '../../rule';
import { isWriteBack } from '../../shadow/access';
import type { RegisterAccess, ShadowRegister } from '../../shadow/state';

export const sharedRegisterTwoOwners: Rule = {
  name: 'shared-register-two-owners',
  severity: 'warning',
  summary: 'Two CPUs both program a counter that they share, and the counter is not read in between.',
  effect:
    'The core complex or the socket has only one such register. The second write replaces the first, and both CPUs read the same count.',
  fix: "Program a shared counter through only one of the CPUs that share it. AMD's data fabric and UMCs are shared by a socket, and its L3 by a core complex.",
  watch({ shadow, report }) {
    const programmedBy = new Map<ShadowRegister, RegisterAccess>();
    return {
      write(access) {
        const { def, register, value, cpu, transfer } = access;
        if (def.scope === 'thread' || def.space || def.counter?.role !== 'control' || transfer.error) return;
        const isEnabled = def.layout.fields.enable?.isSet(value) ?? (def.box && isEnabledBy(def.box.unit, value));
        if (!isEnabled || isWriteBack(access)) return;
        const first = programmedBy.get(register);
        programmedBy.set(register, access);
        const [counter] = register.governed;
        if (!first || !counter || first.cpu.id === cpu.id || shadow.lostCpus.has(first.cpu.id)) return;
        if ((counter.count.lastRead?.wait ?? -1) > first.wait) return;
        report(
          access,
          `CPUs ${first.cpu.id} and ${cpu.id} both program ${counter.name}, which their whole ${def.scope} shares`,
        );
      },
    };
  },
};

import { noteIf, type Rule, WARNING } from '../../rule';
import type { RegisterAccess, ShadowCounter } from '../../shadow/state';

export const overwroteForeignCounter: Rule = {
  name: 'overwrote-foreign-counter',
  severity: 'error',
  summary:
    'A write changes the control, count, filter or global enable of a counter that another owner has enabled, such as perf, the NMI watchdog or firmware.',
  effect:
    "The other owner's count goes wrong or stops. That owner will also write its own values back, over this program's.",
  fix: 'Read the controls first, and use only counters whose enable bit is clear. Change a shared register by reading it, changing your own bits and writing it back.',
  leniency:
    'It is a warning in an excerpt, which does not show who enabled the counter. It is a note in three cases: the counter was globally disabled, as a stopped watchdog leaves it; the other owner took it just after the software had checked it; or it ran only because the software itself had set its global enable.',
  watch({ report }) {
    function reportOn(counter: ShadowCounter, access: RegisterAccess, action: string, isHarmless = false): void {
      const { owner, control, isRunning, name } = counter;
      const { lastRead, foreignWrite } = control?.register ?? {};
      const isRace = lastRead?.wait === access.wait && (foreignWrite?.serial ?? 0) > lastRead.serial;
      if (owner !== undefined)
        report(
          access,
          `the write ${action} ${name}, which ${owner} has enabled`,
          noteIf(!isRunning || isRace || isHarmless),
        );
    }
    return {
      changing(counter, next, access) {
        reportOn(counter, access, 'changes the control of');
        const { owner, enabled, event, control, isRunning, name } = counter;
        // A counter that is enabled as an excerpt starts may be the software's own, unless it reads the control first.
        const isFound =
          owner === undefined && !enabled && isRunning && control?.register.lastRead && !control.register.lastWrite;
        const isReplaced =
          counter.kind === 'fixed'
            ? (access.value & ~access.register.value) !== 0n
            : next.isEnabled && next.code !== event?.code;
        if (isFound && isReplaced)
          report(access, `the write changes the control of ${name}, which was found enabled`, WARNING);
      },
      loading: (counter, _, access) => reportOn(counter, access, 'changes the count of'),
      write(access) {
        const { register, value, mask, def, transfer } = access;
        if (def.counter || register.clears || transfer.error) return;
        for (const counter of register.governed) {
          if (counter.owner === undefined || !counter.isRunning || counter.control?.register === register) continue;
          const gate = counter.gates.find((each) => each.register === register);
          const changed = (value ^ register.value) & mask & register.known & def.layout.storedMask;
          if (gate && def.layout.storedMask !== 0n && (value & gate.mask) !== gate.open)
            reportOn(
              counter,
              access,
              'stops',
              (register.bits(gate.mask) ?? 0n) !== (register.found & gate.mask) &&
                register.foreignWrite === undefined &&
                register.wasSaved,
            );
          else if (!gate && counter.bitsIn(register) & changed) reportOn(counter, access, 'changes the filter of');
        }
      },
    };
  },
};

import { afterEffect, directEffect } from '../../../../pmu/effects';
import { withShut } from '../../../../pmu/roles';
import { noteIf, type Rule } from '../../rule';
import type { RegisterAccess, ShadowBits, ShadowCounter, ShadowRegister } from '../../shadow/state';
import { nameOfFlag, refreshFlags } from './flags';

export const statusLeftPending: Rule = {
  name: 'status-left-pending',
  severity: 'warning',
  summary:
    "An interrupting counter's overflow bit is still set when the counter is started again, or when the run ends.",
  effect:
    'The next interrupt handler takes the bit for a new overflow. On Skylake-SP, the box cannot freeze or interrupt again until both its own bit and the global bit are clear.',
  fix: "After each overflow, write the bit to the status clear register. In the uncore, clear both the box's status and the global status.",
  leniency:
    'It is a note after an access to an existing register has failed. At the end of a run, it is also a note if the software never saw the bit, or if the counter does not interrupt.',
  watch({ shadow, report }) {
    /** The counters that were restarted, each with the write that did it and the overflow bits that were set then. */
    const resumed = new Map<ShadowCounter, { access: RegisterAccess; flags: readonly ShadowBits[] }>();
    /** The bits of each status that the software has cleared since it last read it. */
    const clearedSinceRead = new Map<ShadowRegister, bigint>();
    const isSet = ({ register, mask }: ShadowBits): boolean => (register.value & mask) !== 0n;
    function noteResumed(counter: ShadowCounter, access: RegisterAccess): void {
      if (!counter.lastEnabled?.event.interrupts || counter.ranWaits === 0 || resumed.has(counter)) return;
      refreshFlags(shadow, counter);
      if (counter.isFlagged()) resumed.set(counter, { access, flags: counter.flags.filter(isSet) });
    }
    return {
      loading: (counter, _, access) => noteResumed(counter, access),
      read({ register }) {
        clearedSinceRead.delete(register);
      },
      write(access) {
        const { register, value, transfer } = access;
        if (register.clears)
          clearedSinceRead.set(register.clears, (clearedSinceRead.get(register.clears) ?? 0n) | value);
        if (register.clears || register.def.counter || transfer.error) return;
        const effect = directEffect(access.def, value);
        for (const counter of register.governed) {
          const gate = counter.enabled?.event.interrupts ? counter.shutGate() : undefined;
          if (gate?.register === register && (afterEffect(withShut(0n, gate), effect) & gate.mask) === gate.open)
            noteResumed(counter, access);
        }
      },
      waiting() {
        if (resumed.size === 0) return;
        for (const [counter, { access, flags }] of resumed) {
          const flag = flags.find(isSet);
          if (flag && counter.enabled && counter.isRunning)
            report(
              access,
              `${counter.name} is started again with its overflow still pending in ${nameOfFlag(flag)}`,
              noteIf(shadow.failures > 0),
            );
        }
        resumed.clear();
      },
      exit() {
        for (const counter of shadow.counters()) {
          const { lastEnabled, flags } = counter;
          if (!lastEnabled || counter.ranWaits === 0 || counter.owner !== undefined) continue;
          refreshFlags(shadow, counter);
          // The uncore's global bit is for a whole box, and only an interrupting counter sets it.
          for (const flag of flags.filter(
            (each) => isSet(each) && (lastEnabled.event.interrupts || each.register.box),
          )) {
            const { lastRead } = flag.register;
            const seen =
              lastRead &&
              lastRead.value & flag.mask & ~(clearedSinceRead.get(flag.register) ?? 0n) &&
              lastRead.wait > lastEnabled.start.wait
                ? lastRead
                : undefined;
            const isHarmless = !seen || !lastEnabled.event.interrupts || shadow.failures > 0;
            report(
              seen ?? lastEnabled.start,
              `the overflow of ${counter.name} is never cleared from ${nameOfFlag(flag)}`,
              noteIf(isHarmless),
            );
          }
        }
      },
    };
  },
};

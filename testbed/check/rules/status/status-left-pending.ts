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
    'The next handler takes it for a new overflow. On Skylake-SP, the box cannot freeze or interrupt again until both its own and the global bit are clear.',
  fix: 'After each overflow, write the bit to the clear register. In the uncore, clear the unit status and the global one.',
  leniency:
    'A note after a failed access and, at the end, if the software never saw the bit or the counter does not interrupt.',
  watch({ shadow, report }) {
    /** Counters that were set going again, by the write that did it, with the bits that were pending then. */
    const resumed = new Map<ShadowCounter, { access: RegisterAccess; flags: readonly ShadowBits[] }>();
    /** The bits of each status that the software has cleared since it last read it. */
    const answered = new Map<ShadowRegister, bigint>();
    const isSet = ({ register, mask }: ShadowBits): boolean => (register.value & mask) !== 0n;
    function noteResumed(counter: ShadowCounter, access: RegisterAccess): void {
      if (!counter.lastEnabled?.event.interrupts || counter.ranWaits === 0 || resumed.has(counter)) return;
      refreshFlags(shadow, counter);
      if (counter.isFlagged()) resumed.set(counter, { access, flags: counter.flags.filter(isSet) });
    }
    return {
      loading: (counter, _, access) => noteResumed(counter, access),
      read({ register }) {
        answered.delete(register);
      },
      write(access) {
        const { register, value, transfer } = access;
        if (register.clears) answered.set(register.clears, (answered.get(register.clears) ?? 0n) | value);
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
              lastRead.value & flag.mask & ~(answered.get(flag.register) ?? 0n) &&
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

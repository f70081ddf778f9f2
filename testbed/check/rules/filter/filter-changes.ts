import type { Hooks } from '../../rule';
import { type EnabledPeriod, hasMeasured, type RegisterAccess, type ShadowCounter } from '../../shadow/state';

/** A write that changed the filter of an enabled counter. */
export interface FilterChange {
  readonly access: RegisterAccess;
  readonly mask: bigint;
  readonly before: bigint;
}

/** Calls `found` for each such write after which the counter goes on counting. */
export function watchFilterChanges(found: (enabled: EnabledPeriod, change: FilterChange) => void): Hooks {
  const changes = new Map<ShadowCounter, FilterChange & { readonly hadMeasured: boolean }>();
  function changesFilterOf({ register, value }: RegisterAccess, enabled: EnabledPeriod, mask: bigint): boolean {
    const { counter } = enabled;
    const before = register.bits(mask);
    if (before === undefined || before === (value & mask)) return false;
    if (!hasMeasured(enabled))
      return register.lastWrite !== undefined && before !== 0n && before !== (register.def.layout.reset & mask);
    // Software that multiplexes events freezes a counter, reads it, and then changes its filter.
    return counter.isRunning || (counter.count.lastRead?.wait ?? -1) < counter.lastRanWait;
  }
  return {
    write(access) {
      const { register, value, def, transfer } = access;
      if (def.counter || transfer.error) return;
      for (const counter of register.governed) {
        const { enabled } = counter;
        if (!enabled || enabled.event.filters.length === 0) continue;
        const mask = counter.filters().reduce((bits, each) => bits | (each.register === register ? each.mask : 0n), 0n);
        const earlier = changes.get(counter);
        if (earlier?.access.register === register) {
          if (earlier.before === (value & mask)) changes.delete(counter);
        } else if (mask !== 0n && changesFilterOf(access, enabled, mask)) {
          changes.set(counter, { access, mask, before: register.value & mask, hadMeasured: hasMeasured(enabled) });
        }
      }
    },
    loading(counter) {
      if (changes.get(counter)?.hadMeasured) changes.delete(counter);
    },
    stopped({ counter }) {
      changes.delete(counter);
    },
    measuring(enabled) {
      const change = changes.get(enabled.counter);
      if (change && changes.delete(enabled.counter)) found(enabled, change);
    },
  };
}

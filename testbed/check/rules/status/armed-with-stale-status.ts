import { NOTE, type Rule } from '../../rule';
import {
  type EnabledPeriod,
  hasMeasured,
  type ShadowBits,
  type ShadowCounter,
  type ShadowRegister,
} from '../../shadow/state';
import { nameOfFlag, refreshFlags } from './flags';

export const armedWithStaleStatus: Rule = {
  name: 'armed-with-stale-status',
  severity: 'warning',
  summary:
    'A counter is set to interrupt while the status shows an old overflow, of that counter or of an idle one beside it.',
  effect:
    'The handler sees overflows that did not happen. On Skylake-SP, the old bit also keeps the new overflow from freezing or interrupting.',
  fix: 'Clear the overflow bits of all the counters that are not in use before arming one.',
  leniency: 'A note if nothing is known of the status, because it was neither read nor cleared.',
  watch({ shadow, report }) {
    const armed = new Map<
      ShadowCounter,
      { enabled: EnabledPeriod; stale: { register: ShadowRegister; mask: bigint }[] }
    >();
    const isIdle = ({ event, owner }: ShadowCounter): boolean => !event?.isEnabled && owner === undefined;
    /** Only the core has one handler for all the bits of its status. */
    const idleBeside = ({ box }: ShadowCounter): ShadowCounter[] =>
      box.unit.scope === 'thread' ? box.counters.filter(isIdle) : [];
    const reportOn = ({ counter, start }: EnabledPeriod, flag: ShadowBits): void =>
      report(start, `${counter.name} is armed with an old overflow in ${nameOfFlag(flag)}`);
    function settle(): void {
      if (armed.size === 0) return;
      for (const [counter, { enabled, stale }] of armed) {
        const flag = stale.find(({ mask }) => mask !== 0n);
        if (counter.enabled !== enabled) continue;
        if (flag) reportOn(enabled, flag);
        else if (!shadow.run.isExcerpt && counter.flags.some(({ register, mask }) => register.bits(mask) === undefined))
          report(enabled.start, `${counter.name} is armed, and its status was neither read nor cleared`, NOTE);
      }
      armed.clear();
    }
    return {
      started(enabled) {
        const { counter, event } = enabled;
        if (!event.interrupts) return;
        const candidates = [counter, ...idleBeside(counter)];
        for (const each of candidates) refreshFlags(shadow, each);
        const stale = counter.flags.map(({ register }) => ({
          register,
          mask:
            candidates
              .flatMap(({ flags }) => flags)
              .reduce((bits, flag) => (flag.register === register ? bits | flag.mask : bits), 0n) & register.value,
        }));
        armed.set(counter, { enabled, stale });
      },
      write({ register, value }) {
        if (!register.clears) return;
        for (const { stale } of armed.values())
          for (const flag of stale) if (flag.register === register.clears) flag.mask &= ~value;
      },
      // With no model to ask, the old bit first shows when the handler reads the status.
      read({ register, value }) {
        const news = value & ~register.known;
        const enabled =
          news === 0n || shadow.run.isExcerpt
            ? undefined
            : register.governed.find((each) => each.enabled?.event.interrupts)?.enabled;
        const idle = enabled ? idleBeside(enabled.counter).filter(({ lastEnabled }) => !lastEnabled) : [];
        const flag = idle.flatMap(({ flags }) => flags).find((each) => each.register === register && news & each.mask);
        if (enabled && flag && hasMeasured(enabled)) reportOn(enabled, flag);
      },
      waiting: settle,
      end: settle,
    };
  },
};

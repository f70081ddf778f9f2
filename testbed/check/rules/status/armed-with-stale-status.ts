import { NOTE, type Rule } from '../../rule';
import { type Counter, hasMeasured, type ShadowBits, type Stint } from '../../shadow/counter';
import type { Register } from '../../shadow/register';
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
    const armed = new Map<Counter, { stint: Stint; stale: { register: Register; mask: bigint }[] }>();
    const isIdle = ({ event, owner }: Counter): boolean => !event?.isEnabled && owner === undefined;
    /** Only the core has one handler for all the bits of its status. */
    const idleBeside = ({ box }: Counter): Counter[] =>
      box.unit.scope === 'thread' ? box.counters.filter(isIdle) : [];
    const blame = ({ counter, start }: Stint, flag: ShadowBits): void =>
      report(start, `${counter.name} is armed with an old overflow in ${nameOfFlag(flag)}`);
    function settle(): void {
      if (armed.size === 0) return;
      for (const [counter, { stint, stale }] of armed) {
        const flag = stale.find(({ mask }) => mask !== 0n);
        if (counter.stint !== stint) continue;
        if (flag) blame(stint, flag);
        else if (
          !shadow.setting.isExcerpt &&
          counter.flags.some(({ register, mask }) => register.bits(mask) === undefined)
        )
          report(stint.start, `${counter.name} is armed, and its status was neither read nor cleared`, NOTE);
      }
      armed.clear();
    }
    return {
      started(stint) {
        const { counter, event } = stint;
        if (!event.interrupts) return;
        const suspects = [counter, ...idleBeside(counter)];
        for (const each of suspects) refreshFlags(shadow, each);
        const stale = counter.flags.map(({ register }) => ({
          register,
          mask:
            suspects
              .flatMap(({ flags }) => flags)
              .reduce((bits, flag) => (flag.register === register ? bits | flag.mask : bits), 0n) & register.value,
        }));
        armed.set(counter, { stint, stale });
      },
      write({ register, value }) {
        if (!register.clears) return;
        for (const { stale } of armed.values())
          for (const flag of stale) if (flag.register === register.clears) flag.mask &= ~value;
      },
      // With no model to ask, the old bit first shows when the handler reads the status.
      read({ register, value }) {
        const news = value & ~register.known;
        const stint =
          news === 0n || shadow.setting.isExcerpt
            ? undefined
            : register.governed.find((each) => each.stint?.event.interrupts)?.stint;
        const idle = stint ? idleBeside(stint.counter).filter(({ lastStint }) => !lastStint) : [];
        const flag = idle.flatMap(({ flags }) => flags).find((each) => each.register === register && news & each.mask);
        if (stint && flag && hasMeasured(stint)) blame(stint, flag);
      },
      waiting: settle,
      end: settle,
    };
  },
};

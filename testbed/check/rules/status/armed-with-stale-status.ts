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
    'A counter is set to interrupt while the status register still shows an old overflow, of that counter or of an unused one on the same CPU.',
  effect:
    'The interrupt handler sees overflows that did not happen. On Skylake-SP, the old bit also keeps the new overflow from freezing or interrupting.',
  fix: 'Before you set a counter to interrupt, clear the overflow bits of all counters that are not in use.',
  leniency: 'It is a note if the status is unknown, because the software neither read nor cleared it.',
  watch({ shadow, report }) {
    const armed = new Map<
      ShadowCounter,
      { enabled: EnabledPeriod; stale: { register: ShadowRegister; mask: bigint }[] }
    >();
    const isIdle = ({ event, owner }: ShadowCounter): boolean => !event?.isEnabled && owner === undefined;
    /** Other counters matter only in the core, where one handler serves all the bits of the status. */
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
      // Without a model, the checker first sees an old bit when the handler reads the status.
      read({ register, value }) {
        const newBits = value & ~register.known;
        const enabled =
          newBits === 0n || shadow.run.isExcerpt
            ? undefined
            : register.governed.find((each) => each.enabled?.event.interrupts)?.enabled;
        const idle = enabled ? idleBeside(enabled.counter).filter(({ lastEnabled }) => !lastEnabled) : [];
        const flag = idle
          .flatMap(({ flags }) => flags)
          .find((each) => each.register === register && newBits & each.mask);
        if (enabled && flag && hasMeasured(enabled)) reportOn(enabled, flag);
      },
      waiting: settle,
      end: settle,
    };
  },
};

import { noteIf, type Rule, WARNING } from '../../rule';
import type { Counter, Stint } from '../../shadow/counter';
import { isUpperHalf } from '../../shadow/register';
import { Suspicions } from '../../suspicions';
import { isMerge } from '../merge/pairs';

/** Whether it counts a clock that never stops, so that it cannot stand still while it runs. */
const countsClock = ({ counter, event }: Stint): boolean =>
  event.unit.scope === 'socket' && (counter.kind === 'fixed' || event.name().endsWith('CLOCKTICKS'));

export const enabledButFrozen: Rule = {
  name: 'enabled-but-frozen',
  severity: 'error',
  summary: 'A counter is enabled, and a global enable or a freeze above it keeps it from counting.',
  effect: 'It stands still, and its 0 looks like a count.',
  fix: "Open every switch above the counter, and never assume that one is open: set the global enable, lift the unit's freeze, and on Skylake-SP write bit 61 of MSR 0x700.",
  leniency: 'It passes if the counter runs later on. A note if the run ends before it waits or reads.',
  watch({ shadow, report }) {
    const stalled = new Suspicions<Counter>(report);
    /** Its `ranWaits` at its last read, and when it was found stalled. */
    const atLastRead = new Map<Counter, number>();
    const atStall = new Map<Counter, number>();
    const stays = (counter: Counter): boolean => counter.ranWaits === atStall.get(counter);
    function conclude(stint: Stint, isEnd: boolean): void {
      const { counter, start, event, hasRun, wasRead, isDisturbed } = stint;
      const gate = counter.shutGate();
      const wasUsed = wasRead || shadow.time.waits > start.wait;
      if (gate && !hasRun && !isDisturbed && !isMerge(event) && !gate.register.refusedWrite && (wasUsed || isEnd))
        report(start, `${counter.name} is enabled, and never counts: ${gate.whenShut}`, noteIf(!wasUsed));
      else if (stays(counter)) stalled.confirm(counter);
      stalled.drop(counter);
    }
    return {
      countRead(counter, access) {
        const { stint, count, ranWaits } = counter;
        const { lastRead } = count;
        const before = atLastRead.get(counter);
        if (!stint) return;
        atLastRead.set(counter, ranWaits);
        const isNext = lastRead && lastRead.serial > stint.start.serial && lastRead.wait < access.wait;
        if (counter.isRunning) {
          // The socket's freeze cannot be read, but it shows in a clock that stands still.
          const isUnsure = counter.gates.some(({ register, mask }) => register.bits(mask) === undefined);
          const hasStood =
            isUnsure && access.mask !== 0n && !isUpperHalf(access) && access.value === (count.value & access.mask);
          if (
            hasStood &&
            counter.lastRanWait > Math.max(lastRead?.wait ?? 0, counter.load?.access.wait ?? 0) &&
            countsClock(stint)
          )
            report(
              access,
              `${counter.name} counts a clock, and has not moved: a switch that the run never set is shut`,
              WARNING,
            );
          return;
        }
        const gate = counter.shutGate();
        if (!gate || !isNext || before !== ranWaits || gate.register.refusedWrite) return;
        // What someone else has shut is another rule's, until the software writes it shut itself.
        const { lastWrite } = gate.register;
        const isOwnDoing =
          lastWrite && lastWrite.serial > stint.start.serial && (lastWrite.value & gate.mask) !== gate.open;
        if (stint.isDisturbed && !isOwnDoing) return;
        if (!stays(counter)) stalled.drop(counter);
        atStall.set(counter, ranWaits);
        stalled.raise(
          counter,
          access,
          () => `${counter.name} has not counted since it was last read: ${gate.whenShut}`,
        );
      },
      stopped: (stint) => conclude(stint, false),
      end() {
        for (const { stint } of shadow.boxes.flatMap(({ counters }) => counters)) if (stint) conclude(stint, true);
      },
    };
  },
};

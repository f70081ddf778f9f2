import { noteIf, type Rule, WARNING } from '../../rule';
import { type Counter, type ShadowGate, type Stint, whenShut } from '../../shadow/counter';
import { type Access, isUpperHalf } from '../../shadow/register';
import { cpusAt } from '../../shadow/neighbours';
import { Suspicions } from '../../suspicions';
import { isMerge } from '../merge/pairs';

/** A counter was read that had not run through the wait before. It stands unless the counter runs later on. */
interface Stall {
  readonly ranWaits: number;
  readonly gate: ShadowGate;
  readonly at: Access;
  readonly isOwnDoing: boolean;
}

/** Whether it counts a clock that never stops, so that it cannot stand still while it runs. */
const countsClock = ({ counter, event }: Stint): boolean =>
  event.unit.scope === 'socket' && (counter.kind === 'fixed' || event.name().endsWith('CLOCKTICKS'));

const isUnsure = ({ gates }: Counter): boolean => gates.some(({ register, mask }) => register.bits(mask) === undefined);

export const enabledButFrozen: Rule = {
  name: 'enabled-but-frozen',
  severity: 'error',
  summary: 'A counter is enabled, and a global enable or a freeze above it keeps it from counting.',
  effect: 'It stands still, and its 0 looks like a count.',
  fix: "Open every switch above the counter, and never assume that one is open: set the global enable, lift the unit's freeze, and on Skylake-SP write bit 61 of MSR 0x700.",
  leniency:
    'It passes if the counter runs later on. A note if it is never read, unless the run waits and reads no counter at all.',
  watch({ shadow, report }) {
    const stalls = new Map<Counter, Stall>();
    const unread = new Suspicions<Counter>(report);
    const stoodStill = new Suspicions<Counter>(report);
    let isAnyRead = false;
    const atLastRead = new Map<Counter, number>();

    function noteStall(stint: Stint, access: Access): void {
      const { counter, start, ranWaitsBefore, isDisturbed } = stint;
      const { ranWaits, count } = counter;
      const gate = counter.shutGate();
      if (!gate || gate.register.isRefused || stalls.get(counter)?.ranWaits === ranWaits) return;
      const { lastWrite } = gate.register;
      const isOwnDoing = lastWrite !== undefined && (lastWrite.value & gate.mask) !== gate.open;
      // What someone else has shut is another rule's, until the software writes it shut itself.
      if (isDisturbed && !(isOwnDoing && lastWrite.serial > start.serial)) return;
      if (ranWaits === ranWaitsBefore) {
        if (access.wait > start.wait && !isMerge(stint.event))
          stalls.set(counter, { ranWaits, gate, at: start, isOwnDoing: true });
      } else if (
        count.lastRead?.mask === access.mask &&
        count.lastRead.wait < access.wait &&
        atLastRead.get(counter) === ranWaits
      ) {
        stalls.set(counter, { ranWaits, gate, at: access, isOwnDoing });
      }
    }

    /** The socket's freeze cannot be read, but it shows in a clock that stands still. */
    function checkClock(stint: Stint, access: Access): void {
      const { counter } = stint;
      const { count, load, lastRanWait, name } = counter;
      if (access.mask === 0n || isUpperHalf(access) || access.value !== count.bits(access.mask)) return;
      if (
        isUnsure(counter) &&
        lastRanWait > Math.max(count.lastRead?.wait ?? 0, load?.access.wait ?? 0) &&
        countsClock(stint)
      )
        stoodStill.raise(
          counter,
          access,
          () => `${name} counts a clock, and has not moved: a switch that the run never set is shut`,
          WARNING,
        );
    }

    /** @param isOver whether the counter is done with, and not just given another event */
    function conclude(stint: Stint, isOver: boolean, isEnd = false): void {
      const { counter, start, event, hasRun, wasRead, isDisturbed } = stint;
      const [stall, gate] = [stalls.get(counter), counter.shutGate()];
      const never = (why: ShadowGate): string => `${counter.name} is enabled, and never counts: ${whenShut(why)}`;
      stalls.delete(counter);
      // With all of its CPUs gone, nothing can reach the switch.
      const isCutOff =
        shadow.lostCpus.size > 0 && cpusAt(shadow, counter.box).every(({ id }) => shadow.lostCpus.has(id));
      if (isCutOff && shadow.isModelled(counter.box.cpu)) return;
      // Software that goes on to set the switch was only testing it.
      if (isUnsure(counter)) stoodStill.confirm(counter);
      else stoodStill.drop(counter);
      // Reading a counter that an overflow has frozen is how software finds out, if it then lifts the freeze.
      if (stall?.ranWaits === counter.ranWaits && (stall.isOwnDoing || gate)) {
        const since = `${counter.name} has not counted since it was last read: ${whenShut(stall.gate)}`;
        return report(stall.at, stall.at === start ? never(stall.gate) : since);
      }
      if (!gate || hasRun || isDisturbed || isMerge(event) || gate.register.isRefused) return;
      if (wasRead) return report(start, never(gate));
      // One that is not read may just be idle beside those that are.
      if (isEnd) report(start, never(gate), noteIf(isAnyRead || shadow.time.waits === start.wait));
      else if (isOver && shadow.time.waits > start.wait) unread.raise(counter, start, () => never(gate));
    }

    return {
      countRead(counter, access) {
        const { stint } = counter;
        isAnyRead = true;
        if (!stint) {
          unread.confirm(counter);
          return;
        }
        if (counter.isRunning) checkClock(stint, access);
        else noteStall(stint, access);
        atLastRead.set(counter, counter.ranWaits);
      },
      started: ({ counter }) => unread.drop(counter),
      loading: (counter) => unread.drop(counter),
      changing({ stint }, next) {
        if (stint) conclude(stint, !next.isEnabled);
      },
      end() {
        for (const { stint } of shadow.counters()) if (stint) conclude(stint, true, true);
      },
    };
  },
};

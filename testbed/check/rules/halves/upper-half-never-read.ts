import type { Rule } from '../../rule';
import { isUpperHalf } from '../../shadow/access';
import type { RegisterAccess, ShadowCounter } from '../../shadow/state';

const DWORD_TURN = 1n << 32n;

/** What a counter's upper half would have had to tell. */
interface LowHalfRead {
  readonly access: RegisterAccess;
  readonly message: string;
  readonly severity: 'error' | 'warning' | 'note';
}

export const upperHalfNeverRead: Rule = {
  name: 'upper-half-never-read',
  severity: 'error',
  summary: 'Only the low dword of a 48-bit counter in PCI space is read.',
  effect:
    'The count is short by 2^32 for each time that the low half wraps. A busy memory channel gets there in seconds.',
  fix: 'Read the dword 4 bytes above too, with the box frozen or as high, low, high.',
  leniency:
    'An error if the model saw the counter gain 2^32 between two reads. Without the model, a warning if it had the time to, at one event a cycle, or if the log has no times. Otherwise a note.',
  watch({ shadow, report }) {
    const neglected = new Map<ShadowCounter, LowHalfRead>();
    const readWhole = new Set<ShadowCounter>();
    const marks = new Map<ShadowCounter, { ranNs: bigint; gained: bigint }>();
    const { model, spec } = shadow.run;
    function check(counter: ShadowCounter, access: RegisterAccess): LowHalfRead {
      const before = marks.get(counter) ?? { ranNs: 0n, gained: 0n };
      const gained = model?.live?.gained(access.cpu, access.def);
      marks.set(counter, { ranNs: counter.ranNs, gained: gained ?? 0n });
      const message = `only the low 32 bits of ${counter.name} are read`;
      if (gained !== undefined) {
        const gain = gained - before.gained;
        return gain < DWORD_TURN
          ? { access, message, severity: 'note' }
          : { access, message: `${message}, and it has gained ${gain}`, severity: 'error' };
      }
      const { ticksPerNs, ticksPerCycle } = spec.timebase;
      const cycles = ((counter.ranNs - before.ranNs) * ticksPerNs) / ticksPerCycle[counter.box.unit.clock];
      if (!shadow.time.isTimed) return { access, message, severity: 'warning' };
      return cycles < DWORD_TURN
        ? { access, message, severity: 'note' }
        : { access, message: `${message}, after ${cycles} cycles`, severity: 'warning' };
    }
    return {
      loading(counter, _, { def }) {
        if (def.space === 'pci') marks.set(counter, { ranNs: counter.ranNs, gained: 0n });
      },
      countRead(counter, access) {
        // A dump of the configuration space, before the counter is programmed, is no reading of it.
        if (access.def.space !== 'pci' || !counter.lastEnabled || readWhole.has(counter)) return;
        if (isUpperHalf(access)) readWhole.add(counter);
        else if ((neglected.get(counter)?.severity ?? 'note') === 'note')
          neglected.set(counter, check(counter, access));
      },
      end(isCut) {
        for (const [counter, { access, message, severity }] of neglected)
          if (!readWhole.has(counter) && !(isCut && access === counter.count.lastRead))
            report(access, message, { severity });
      },
    };
  },
};

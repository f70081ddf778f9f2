import type { Rule } from '../../rule';
import { isHalf, isUpperHalf } from '../../shadow/access';
import type { RegisterAccess, ShadowCounter } from '../../shadow/state';

const DWORD_RANGE = 1n << 32n;

/** The finding for a read of the low half, which is reported if the upper half is never read. */
interface LowHalfRead {
  readonly access: RegisterAccess;
  readonly message: string;
  readonly severity: 'error' | 'warning' | 'note';
}

export const upperHalfNeverRead: Rule = {
  name: 'upper-half-never-read',
  severity: 'error',
  summary: 'Only the low 32 bits of a 48-bit counter in PCI space are read.',
  effect:
    'The count is too low by 2^32 for each time that the low half wraps. On a busy memory channel, that takes seconds.',
  fix: 'Also read the 32 bits at the next offset (+4). Freeze the box first, or read high, low, high.',
  leniency:
    'It is an error if the model saw the counter gain 2^32 between two reads. Without the model, it is a warning if the counter ran long enough to do so at one event a cycle, or if the log has no timestamps. Otherwise it is a note.',
  watch({ shadow, report }) {
    const lowHalfReads = new Map<ShadowCounter, LowHalfRead>();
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
        return gain < DWORD_RANGE
          ? { access, message, severity: 'note' }
          : { access, message: `${message}, and it has gained ${gain}`, severity: 'error' };
      }
      const { ticksPerNs, ticksPerCycle } = spec.timebase;
      const cycles = ((counter.ranNs - before.ranNs) * ticksPerNs) / ticksPerCycle[counter.box.unit.clock];
      if (!shadow.time.isTimed) return { access, message, severity: 'warning' };
      return cycles < DWORD_RANGE
        ? { access, message, severity: 'note' }
        : { access, message: `${message}, after ${cycles} cycles`, severity: 'warning' };
    }
    return {
      loading(counter, _, { def }) {
        if (def.space) marks.set(counter, { ranNs: counter.ranNs, gained: 0n });
      },
      countRead(counter, access) {
        // A read before the counter is programmed is only a dump of the configuration space.
        if (!access.def.space || access.def.layout.width === 32 || !counter.lastEnabled || readWhole.has(counter))
          return;
        if (!isHalf(access) || isUpperHalf(access)) readWhole.add(counter);
        else if ((lowHalfReads.get(counter)?.severity ?? 'note') === 'note')
          lowHalfReads.set(counter, check(counter, access));
      },
      end(isCut) {
        for (const [counter, { access, message, severity }] of lowHalfReads)
          if (!readWhole.has(counter) && !(isCut && access === counter.count.lastRead))
            report(access, message, { severity });
      },
    };
  },
};

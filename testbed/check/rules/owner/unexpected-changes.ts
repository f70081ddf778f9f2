import { hex } from '../../../../base/numbers';
import { bitList } from '../../describe';
import type { RegisterAccess, ShadowCounter } from '../../shadow/state';
import { type UnexpectedChange, type Hooks, NOTE, type RuleContext, WARNING } from '../../rule';

/** A register of an enabled counter that no longer holds what the software wrote. */
interface ChangedRegister {
  readonly change: UnexpectedChange;
  readonly wanted: bigint;
  /** The software's last read of the register since the change, and its last read of the count. */
  seen: RegisterAccess | undefined;
  used: RegisterAccess | undefined;
}

const isOwnRead = ({ register, access }: UnexpectedChange): boolean =>
  access.register === register && access.transfer.agent === undefined;

/** Whether the change was found by reading back a write, with no wait in between. */
function isReadBack(change: UnexpectedChange): boolean {
  const { lastWrite, lastRead } = change.register;
  return isOwnRead(change) && lastWrite?.wait === change.access.wait && lastWrite.serial > (lastRead?.serial ?? 0);
}

function describe({ name }: ShadowCounter, { change, wanted }: ChangedRegister): string {
  const { register, access, bits } = change;
  const { agent } = access.transfer;
  const which = `${register.def.name}, which ${name} depends on`;
  if (agent !== undefined) return `${agent} changes ${bitList(bits)} of ${which}`;
  if (access.register !== register) return `${which}, does not hold what was written in ${bitList(bits)}`;
  return `${which}, reads ${hex(access.value)} where ${hex(wanted & access.mask)} was written`;
}

/**
 * Tracks the counters whose registers differ from what the software wrote. The change itself is only a note.
 * It is a warning if the software uses the count anyway, whether or not it has read the changed register.
 * @param cause whether to track writes that were ignored, or changes that came later
 */
export function watchUnexpectedChanges({ shadow, report }: RuleContext, cause: 'read-back' | 'later'): Hooks {
  const changes = new Map<ShadowCounter, ChangedRegister>();
  function misuseOf({ change, seen, used }: ChangedRegister): string | undefined {
    // After a failed access, the software is taken to be giving up, so it reports no count.
    if (shadow.failures > 0) return undefined;
    if (!seen) return used || shadow.time.waits > change.access.wait ? 'the software never notices' : undefined;
    // A driver that reads the register with each count is assumed to notice. A script never acts on what it reads.
    const isBlind = shadow.run.isScript || !shadow.time.isTimed;
    return used && (isBlind ? used.serial > seen.serial : used.wait > seen.wait)
      ? 'the count is used all the same'
      : undefined;
  }
  function close(counter: ShadowCounter, changed: ChangedRegister, fault: string | undefined): void {
    changes.delete(counter);
    const message = describe(counter, changed);
    report(changed.change.access, fault ? `${message}, and ${fault}` : message, fault ? WARNING : NOTE);
  }
  return {
    changed(change) {
      const { register, bits, access } = change;
      if (isReadBack(change) !== (cause === 'read-back')) return;
      const seen = isOwnRead(change) ? access : undefined;
      for (const counter of register.governed) {
        const own = counter.bitsIn(register) & bits;
        if (!counter.enabled || own === 0n || changes.has(counter)) continue;
        changes.set(counter, { change: { ...change, bits: own }, wanted: register.value, seen, used: undefined });
      }
    },
    read(access) {
      if (changes.size === 0) return;
      for (const each of changes.values()) if (each.change.register === access.register) each.seen = access;
    },
    countRead(counter, access) {
      const changed = changes.get(counter);
      if (changed) changed.used = access;
    },
    write(access) {
      if (changes.size === 0) return;
      const { register } = access;
      for (const [counter, each] of changes) {
        const isRepair = (register.clears ?? register) === each.change.register;
        // The software can repair a write-only bit only by writing it again, and may do so after stopping the counter.
        const isHidden =
          (each.change.bits & each.change.register.def.layout.storedMask) === 0n &&
          each.change.register.def.scope === 'socket';
        if (isRepair && (each.change.bits & register.def.layout.storedMask) === 0n) each.seen = access;
        if (isRepair || (register === counter.control?.register && !isHidden)) close(counter, each, misuseOf(each));
      }
    },
    end(isCut) {
      for (const [counter, each] of changes) close(counter, each, isCut ? undefined : misuseOf(each));
    },
  };
}

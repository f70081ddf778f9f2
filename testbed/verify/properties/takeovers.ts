import { domainOf } from '../../../pmu/topology';
import type { Traffic, Transfer } from '../../../pmu/bus/traffic';
import type { RegisterCopy } from '../trial/registers';
import type { Trial } from '../trial/trial';

/** The agent of the fault `foreign-rewrite`. */
export const OTHER_PROGRAM = 'other-program';

/** Another program overwrote a control register during the run. `mask` has the bits that it changed. */
export interface Takeover {
  readonly register: RegisterCopy;
  readonly mask: bigint;
  readonly value: bigint;
  /** The write fell between the driver's read of the control and its write. No driver can detect that race. */
  readonly wasUndetectable: boolean;
  /** The write fell between the driver's write and its read-back, where it looks like an allowlist's mask at first. */
  readonly wasInReadBack: boolean;
}

function takeoverBy(foreignWrite: Transfer, { traffic, machine, busy }: Trial): Takeover | undefined {
  const found = machine.registers.locate(foreignWrite);
  if (!found) return undefined;
  const { def, cpu } = found;
  const touchesIt = (each: Traffic): each is Transfer => {
    const other = 'space' in each && !each.error && !each.agent ? machine.registers.locate(each) : undefined;
    const isSameCopy = other?.def === def && domainOf(other.cpu, def.scope) === domainOf(cpu, def.scope);
    return isSameCopy && !('offset' in each && each.offset !== def.address);
  };
  const index = traffic.indexOf(foreignWrite);
  const [before, after] = [traffic.slice(0, index).filter(touchesIt), traffic.slice(index).find(touchesIt)];
  const { value = 0n } = foreignWrite;
  // The fixed counters share one control register, so only the bits that the write changed belong to the other program.
  const changed = value ^ (before.findLast(({ kind }) => kind === 'write')?.value ?? 0n);
  const [lastNs = 0n, nextNs = 0n] = [before.at(-1)?.timeNs, after?.timeNs];
  const isInBurst = busy.some(({ fromNs, toNs }) => fromNs < lastNs && nextNs <= toNs);
  return {
    register: { def, cpu, ...('pciFunction' in foreignWrite && { pciFunction: foreignWrite.pciFunction }) },
    mask: def.counter ? (def.layout.fields.event?.mask ?? 0n) : changed,
    value,
    wasUndetectable: isInBurst && after?.kind === 'write',
    wasInReadBack: isInBurst && before.at(-1)?.kind === 'write' && after?.kind === 'read',
  };
}

export const takeoversIn = (trial: Trial): Takeover[] =>
  trial.traffic.flatMap((each) =>
    each.kind === 'write' && each.agent === OTHER_PROGRAM && !each.error ? (takeoverBy(each, trial) ?? []) : [],
  );

/** Whether a register serves a counter that was taken over, as its enables and filters do. It need not be restored. */
export function isNeededBy({ def, cpu }: RegisterCopy, { register: taken }: Takeover): boolean {
  if (domainOf(cpu, def.scope) !== domainOf(taken.cpu, def.scope)) return false;
  const [own, theirs] = [def.box, taken.def.box];
  if (own && (own.unit !== theirs?.unit || own.rank !== theirs.rank)) return false;
  return !def.counter || !taken.def.counter || def.counter.index === taken.def.counter.index;
}

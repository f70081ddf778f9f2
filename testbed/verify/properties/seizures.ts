import { domainOf } from '../../../pmu/topology';
import type { Traffic, Transfer } from '../../../pmu/bus/traffic';
import type { Register } from '../trial/registers';
import type { Trial } from '../trial/trial';

/** The agent of the fault `foreign-rewrite`. */
export const OTHER_PROGRAM = 'other-program';

/** A control that another program took in mid-run: the bits that it changed, and what it made of them. */
export interface Seizure {
  readonly register: Register;
  readonly mask: bigint;
  readonly value: bigint;
  /** It fell between the driver's look at the control and its write, in one burst. No register has a lock against that. */
  readonly wasUnseeable: boolean;
  /** It fell between a write and its read-back, and so looks like an allowlist's mask until the write is tried again. */
  readonly wasInReadBack: boolean;
}

function seizureBy(theft: Transfer, { traffic, machine, busy }: Trial): Seizure | undefined {
  const found = machine.registers.locate(theft);
  if (!found) return undefined;
  const { def, cpu } = found;
  const touchesIt = (each: Traffic): each is Transfer => {
    const other = 'space' in each && !each.error && !each.agent ? machine.registers.locate(each) : undefined;
    const isSameCopy = other?.def === def && domainOf(other.cpu, def.scope) === domainOf(cpu, def.scope);
    return isSameCopy && !('offset' in each && each.offset !== def.address);
  };
  const index = traffic.indexOf(theft);
  const [before, after] = [traffic.slice(0, index).filter(touchesIt), traffic.slice(index).find(touchesIt)];
  const { value = 0n } = theft;
  // The fixed counters share a control, and only those that it changed are the other program's.
  const changed = value ^ (before.findLast(({ kind }) => kind === 'write')?.value ?? 0n);
  const [lastNs = 0n, nextNs = 0n] = [before.at(-1)?.timeNs, after?.timeNs];
  const isInBurst = busy.some(({ fromNs, toNs }) => fromNs < lastNs && nextNs <= toNs);
  return {
    register: { def, cpu, ...('pciFunction' in theft && { pciFunction: theft.pciFunction }) },
    mask: def.counter ? (def.layout.fields.event?.mask ?? 0n) : changed,
    value,
    wasUnseeable: isInBurst && after?.kind === 'write',
    wasInReadBack: isInBurst && before.at(-1)?.kind === 'write' && after?.kind === 'read',
  };
}

export const seizuresIn = (trial: Trial): Seizure[] =>
  trial.traffic.flatMap((each) =>
    each.kind === 'write' && each.agent === OTHER_PROGRAM && !each.error ? (seizureBy(each, trial) ?? []) : [],
  );

/** A seized counter needs its box's enables and filters as they are, and so they need not be as they were. */
export function serves({ def, cpu }: Register, { register: seized }: Seizure): boolean {
  if (domainOf(cpu, def.scope) !== domainOf(seized.cpu, def.scope)) return false;
  const [own, theirs] = [def.box, seized.def.box];
  if (own && (own.unit !== theirs?.unit || own.rank !== theirs.rank)) return false;
  return !def.counter || !seized.def.counter || def.counter.index === seized.def.counter.index;
}

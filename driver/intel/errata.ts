import { lazy, range } from '../../base/collections';
import { larger, smaller } from '../../base/numbers';
import type { EventSpec } from '../../events/event-spec';
import type { CpuidResult } from '../../pmu/bus/bus';
import { readCpuidField } from '../../pmu/cpuid';
import type { CoreRegisters } from '../../pmu/intel/core-registers';
import { extendedFeatureLeaf } from '../../pmu/intel/cpuid';
import {
  affects,
  forceAbort,
  shortPeriod,
  siblingLeak,
  transactionCounter,
  upperCounters,
} from '../../pmu/intel/errata';
import type { Part } from '../../pmu/part';
import type { Cpu } from '../../pmu/topology';
import type { Errata, Placement, ReadRegister } from '../boxes/box-driver';
import type { Topology } from '../discovery/topology';
import { divideUp } from '../plan/timing';
import { msrRef } from '../registers/steps';

/** Whether the CPU has transactions and the force-abort microcode, under which they corrupt counter 3. */
export function hasForceAbort(part: Part, cpuid: (leaf: number) => CpuidResult): boolean {
  if (!affects(transactionCounter, part)) return false;
  const { leaf, edx: fields } = transactionCounter;
  const { ebx, edx } = cpuid(leaf);
  const hasRtm = readCpuidField(extendedFeatureLeaf.ebx.rtm, ebx) === 1;
  return hasRtm && readCpuidField(fields.hasForceAbort, edx) === 1 && readCpuidField(fields.alwaysAborts, edx) === 0;
}

/** The errata that limit which of a thread's counters an event may use. The driver avoids them, and changes no MSR. */
export class CoreErrata implements Errata {
  readonly leakDomain: number | undefined;
  private readonly sibling: Cpu | undefined;

  constructor(
    private readonly part: Part,
    private readonly registers: CoreRegisters,
    private readonly cpu: Cpu,
    topology: Topology,
    private readonly hasForceAbort: boolean,
  ) {
    const threads = affects(siblingLeak, part) ? topology.sharersOf(cpu, 'core') : [];
    this.sibling = threads.find(({ id }) => id !== cpu.id);
    this.leakDomain = this.sibling && Math.min(cpu.id, this.sibling.id);
  }

  forbiddenSlots(read: ReadRegister): (event: EventSpec) => number[] {
    const { general } = this.registers;
    const { sibling } = this;
    const transactionsCorrupt =
      this.hasForceAbort && !forceAbort.layout.fields.abort.isSet(read(msrRef(this.cpu, forceAbort)));
    const { enable } = this.part.core.control.fields;
    const siblingControls = lazy(() => (sibling ? general.map(({ control }) => read(msrRef(sibling, control))) : []));
    return (event) =>
      range(general.length).filter((slot) => {
        const theirs = siblingControls()[slot] ?? 0n;
        return (
          (transactionsCorrupt && slot === transactionCounter.counter) ||
          (slot >= upperCounters.first && !event.os && affects(upperCounters, this.part)) ||
          (enable?.isSet(theirs) && (this.leaks(event) || this.leaks({ control: theirs })))
        );
      });
  }

  leaks({ control }: Pick<EventSpec, 'control'>): boolean {
    return siblingLeak.codes.includes(this.part.core.control.fields.event.read(control));
  }

  /** Rounds `wanted` up to a period that the part handles correctly, and caps it at `longest`. */
  safePeriod(control: bigint, wanted: bigint, longest: bigint): bigint {
    const { least, step } = shortPeriod.ruleFor(this.part, control) ?? { least: 1n, step: 1n };
    // A long period takes several overflows, so leave at least the minimum for the next one.
    const part = wanted > longest ? wanted - least : wanted;
    return step * smaller(divideUp(larger(part, least), step), longest / step);
  }

  ownPlacement(placement: Placement): Placement {
    const { slot, partner } = placement;
    return partner === undefined || this.cpu.id === this.leakDomain
      ? placement
      : { ...placement, slot: partner, partner: slot };
  }
}

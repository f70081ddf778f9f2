import { cached, present, unique } from '../../base/collections';
import { refuseAbsentCpus } from '../../base/input/cpu-list';
import { InputError, quote } from '../../base/input/input-error';
import type { Catalog } from '../../events/catalog';
import { parseEventList } from '../../events/event-list';
import { type EventSpec, isAlikeOnAllCores, onEachCoreType } from '../../events/event-spec';
import type { FormulaMachine } from '../../events/formula-constants';
import { withWatched } from '../../events/watchers';
import type { CpuidResult } from '../../pmu/bus/bus';
import { type Cpu, hasUnit } from '../../pmu/topology';
import { isCoreUnit, type UnitType } from '../../pmu/unit';
import type { BoxDriver } from '../boxes/box-driver';
import type { LeftOut } from '../counting/reading';
import { UnsupportedHere } from '../registers/failures';
import type { Discovery } from './discover';

/** One name or a list of names. Each string may itself be a comma-separated list. */
export type Names = string | readonly string[];

export function listOf(kind: string, names: Names | undefined): readonly string[] {
  const list: unknown = typeof names === 'string' ? [names] : (names ?? []);
  if (!Array.isArray(list) || list.some((name) => typeof name !== 'string'))
    throw new InputError(`${kind} must be a string or a list of strings`);
  return list as string[];
}

/** Parses event strings into groups. An event outside braces is a group of one. */
export function parseGroups(catalog: Catalog, events: Names | undefined): EventSpec[][] {
  const groups = listOf('events', events).flatMap((text) => parseEventList(catalog, text));
  const all = groups.flat();
  return groups.map((group) => group.map((event) => withWatched(catalog, event, all)));
}

export const whyNoBoxes = ({ unit }: EventSpec): string =>
  isCoreUnit(unit) ? `none of these CPUs has ${unit.name} counters` : `this machine has no ${unit.name} counters`;

/** The boxes that a request covers: those that serve at least one of its CPUs. */
export class BoxSelection implements FormulaMachine {
  private readonly cpus: ReadonlySet<Cpu>;
  private readonly boxes = new Map<UnitType, readonly BoxDriver[]>();

  constructor(
    private readonly machine: Discovery,
    ids: readonly number[] | undefined,
  ) {
    if (ids !== undefined && (!Array.isArray(ids) || ids.length === 0))
      throw new InputError('cpus must be a list of one CPU number or more');
    if (ids) refuseAbsentCpus(ids, machine.topology.online);
    this.cpus = new Set(ids?.map((id: number) => machine.topology.cpu(id)) ?? machine.cpus);
  }

  get online(): readonly Cpu[] {
    return this.machine.cpus;
  }

  get measured(): readonly Cpu[] {
    return [...this.cpus];
  }

  cpuid(_cpu: Cpu, leaf: number, subleaf: number): CpuidResult {
    return this.machine.cpuid(leaf, subleaf);
  }

  includes(cpu: Cpu): boolean {
    return this.cpus.has(cpu);
  }

  /** This selection, widened to the SMT siblings of its CPUs. */
  inWholeCores(): BoxSelection {
    const ids = this.cores().flatMap((threads) => threads.map(({ id }) => id));
    return new BoxSelection(this.machine, ids);
  }

  /** The boxes that count an event, each with the event as its type of core encodes it. */
  boxesFor(event: EventSpec): Map<BoxDriver, EventSpec> {
    const { machine } = this;
    if (machine.hidesCoreTypes && isCoreUnit(event.unit) && !isAlikeOnAllCores(machine.part, event))
      throw new UnsupportedHere(
        event.text,
        "this virtual machine hides its CPUs' types of core, so an event must have no prefix, and one code on all types",
      );
    const all = onEachCoreType(event).flatMap((own) => this.boxesOfUnit(own).map((driver) => [driver, own] as const));
    const named = all.filter(([{ box }]) => (event.box ?? box.index) === box.index);
    if (named.length > 0 || all.length === 0) return new Map(named);
    const known = [all[0], all.at(-1)].map((each) => present(each)[0].box.name).join(' to ');
    throw new InputError(
      `event ${quote(event.text)}: there is no ${event.unit.name}_${event.box}; the boxes of these CPUs are ${known}`,
    );
  }

  /** The CPUs that lack an event, because only another type of core has it and its string names no type. */
  cpusWithout({ alsoOn, unit, text }: EventSpec, isWanted: (cpu: Cpu) => boolean = () => true): LeftOut[] {
    if (alsoOn?.length !== 0) return [];
    return this.measured
      .filter((cpu) => !hasUnit(cpu, unit) && isWanted(cpu))
      .map(({ id }) => ({ box: `cpu_${id}`, reason: `only ${unit.name} has ${text}` }));
  }

  private boxesOfUnit(event: EventSpec): readonly BoxDriver[] {
    const { unit } = event;
    const boxes = event.oncePerCore
      ? this.machine.boxes(unit, unique(this.cores().flatMap((threads) => threads.slice(0, 1))))
      : cached(this.boxes, unit, () => this.machine.boxes(unit, [...this.cpus]));
    const reason = unit.whyNotCounted ?? boxes[0]?.whyUnsupported?.(event);
    if (reason !== undefined) throw new UnsupportedHere(event.text, reason);
    return boxes;
  }

  private cores(): (readonly Cpu[])[] {
    return [...this.cpus].map((cpu) => this.machine.topology.sharersOf(cpu, 'core'));
  }
}

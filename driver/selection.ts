import type { EventSpec } from '../events/event-spec';
import { refuseAbsentCpus } from '../pmu/base/cpu-list';
import { InputError, quote } from '../pmu/base/input-error';
import { domainOf } from '../pmu/topology';
import { firstInTheirCores } from '../pmu/unit';
import type { BoxDriver, Discovery } from './box-driver';

/** One string, or several. Each may be a comma-separated list. */
export type Names = string | readonly string[];

export function listOf(kind: string, names: Names | undefined): readonly string[] {
  const list: unknown = typeof names === 'string' ? [names] : (names ?? []);
  if (!Array.isArray(list) || list.some((name) => typeof name !== 'string'))
    throw new InputError(`${kind} must be a string or a list of strings`);
  return list as string[];
}

/** The boxes that a request covers: those that serve one of its CPUs at least. */
export class BoxSelection {
  private readonly cpus: ReadonlySet<number> | undefined;

  constructor(
    private readonly machine: Discovery,
    cpus: readonly number[] | undefined,
  ) {
    if (cpus === undefined) return;
    if (!Array.isArray(cpus) || cpus.length === 0)
      throw new InputError('cpus must be a list of one CPU number or more');
    refuseAbsentCpus(
      cpus,
      machine.cpus.map(({ id }) => id),
    );
    this.cpus = new Set(cpus);
  }

  includes(cpu: number): boolean {
    return this.cpus?.has(cpu) ?? true;
  }

  /** The same, with every sibling of its CPUs. */
  inWholeCores(): BoxSelection {
    if (!this.cpus) return this;
    const cores = new Set(this.machine.cpus.filter(({ id }) => this.includes(id)).map((cpu) => domainOf(cpu, 'core')));
    return new BoxSelection(
      this.machine,
      this.machine.cpus.filter((cpu) => cores.has(domainOf(cpu, 'core'))).map(({ id }) => id),
    );
  }

  boxesFor(event: EventSpec): readonly BoxDriver[] {
    const all = this.machine.boxes(event.unit);
    let boxes = all.filter(({ box }) => box.cpus.some(({ id }) => this.includes(id)));
    if (event.oncePerCore) {
      const firsts = new Set(
        firstInTheirCores(
          all.map(({ box }) => box),
          boxes.map(({ box }) => box),
        ),
      );
      boxes = all.filter(({ box }) => firsts.has(box));
    }
    if (event.box === undefined) return boxes;
    const named = boxes.filter(({ box }) => box.index === event.box);
    if (named.length > 0 || boxes.length === 0) return named;
    const known = `${boxes[0]?.box.name ?? ''} to ${boxes.at(-1)?.box.name ?? ''}`;
    throw new InputError(
      `event ${quote(event.text)}: there is no ${event.unit.name}_${event.box}; the boxes of these CPUs are ${known}`,
    );
  }
}

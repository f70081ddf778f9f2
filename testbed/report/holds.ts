import type { Catalog } from '../../events/catalog';
import { describeControl } from '../../events/describe-control';
import { cached } from '../../base/collections';
import { hex } from '../../base/numbers';
import type { Layout } from '../../pmu/layout';
import type { RegisterDef } from '../../pmu/register-def';
import { controlFor, type UnitType } from '../../pmu/unit';
import type { Places } from './places';
import { Table, type Texts } from './table';

interface Hold {
  readonly row: number;
  readonly from: number;
  readonly event: number;
  readonly who: number;
}

/** A counter's latest hold. */
export interface Latest {
  readonly event: number;
  readonly from: number;
  readonly to: number;
  /** Where the hold before it ended. */
  readonly idleFrom: number;
}

/** Who had which counter enabled for which event, from what the controls are seen to hold. */
export class Holds {
  readonly table = new Table('holds');
  private readonly open = new Map<number, Hold>();
  private readonly latest = new Map<number, Latest>();
  private readonly names = new Map<UnitType, Map<bigint, number>>();

  constructor(
    private readonly catalog: Catalog,
    private readonly places: Places,
    private readonly texts: Texts,
  ) {}

  latestOf(row: number): Latest | undefined {
    return this.latest.get(row);
  }

  /** @returns the event that the register now selects, if it is one counter's control */
  see({ box, counter, layout }: RegisterDef, lane: number, value: bigint, at: number, who: number): number {
    if (!box) return 0;
    if (counter?.role !== 'control') {
      if (layout.fields.usr0) this.seeFixedControl(box.unit, layout, lane, value, at, who);
      return 0;
    }
    const isEnabled = layout.fields.enable?.isSet(value) ?? false;
    const control = counter.fixed
      ? controlFor(box.unit, box.unit.fixed?.[0]?.config ?? 0n, { usr: true, os: true })
      : value;
    const event = value === 0n ? 0 : this.nameOf(box.unit, control);
    // The odd half of a merged pair is held whether or not it is enabled.
    const isMerged = box.unit.pairing !== undefined && box.unit.pairing.mergeCode === layout.fields.event?.read(value);
    this.set(this.places.counterRow(lane, counter), isEnabled || isMerged ? event : 0, at, who);
    return event;
  }

  /** Ends every hold, or those of one box's programmable counters. */
  end(at: number, isAmong: (row: number) => boolean = () => true): void {
    for (const row of [...this.open.keys()].filter(isAmong)) this.set(row, 0, at, 0);
  }

  /** One register has the rings of all the core's fixed counters, and a counter with a ring is on. */
  private seeFixedControl(
    unit: UnitType,
    { fields }: Layout,
    lane: number,
    value: bigint,
    at: number,
    who: number,
  ): void {
    unit.fixed?.forEach(({ config }, index) => {
      const [usr = false, os = false] = [fields[`usr${index}`]?.isSet(value), fields[`os${index}`]?.isSet(value)];
      const event = usr || os ? this.nameOf(unit, controlFor(unit, config, { usr, os })) : 0;
      this.set(this.places.counterRow(lane, { index, fixed: true }), event, at, who);
    });
  }

  private set(row: number, event: number, at: number, who: number): void {
    const hold = this.open.get(row);
    // To write back what is there, as a change to one field of a shared register does, takes nothing over.
    if (hold?.event === event) return;
    const idleFrom = this.latest.get(row)?.idleFrom ?? 0;
    if (hold) {
      this.table.push({ ...hold, to: at });
      this.latest.set(row, { event: hold.event, from: hold.from, to: at, idleFrom });
    }
    this.open.delete(row);
    if (event === 0) return;
    this.open.set(row, { row, from: at, event, who });
    this.latest.set(row, { event, from: at, to: Infinity, idleFrom: this.latest.get(row)?.to ?? 0 });
  }

  private nameOf(unit: UnitType, control: bigint): number {
    const { event, umask } = unit.control.fields;
    const raw = (): string =>
      event.read(control) === unit.pairing?.mergeCode
        ? 'Merge'
        : `${unit.name}/event=${hex(event.read(control))}${umask ? `,umask=${hex(umask.read(control))}` : ''}/`;
    return cached(
      cached(this.names, unit, () => new Map<bigint, number>()),
      control,
      () => this.texts.of(describeControl(this.catalog, unit, control) ?? raw()),
    );
  }
}

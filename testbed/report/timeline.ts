import { lowBits } from '../../base/numbers';
import { afterEffect, directEffect } from '../../pmu/effects';
import type { RegisterDef } from '../../pmu/register-def';
import type { Transfer } from '../../pmu/bus/traffic';
import type { CheckedMachine } from '../check/checker';
import type { LocatedRegister } from '../../machines/register-map';
import { isFromReset, type TraceHeader } from '../trace/header';
import type { TraceEntry } from '../trace/trace';
import { Holds } from './holds';
import { Marks } from './marks';
import { type Copy, Places, type Spot } from './places';
import { Readings } from './readings';
import { flags, type ReportData } from './report-data';
import { Table, Texts } from './table';

/** Who holds a counter that a read shows to be enabled, though no write in the trace enabled it. */
const FOUND_RUNNING = 'another owner';

/** Follows a trace, and works out what its registers and counters were doing at each access. */
export class Timeline {
  private readonly accesses = new Table('accesses');
  private readonly texts = new Texts();
  private readonly places: Places;
  private readonly holds: Holds;
  private readonly marks = new Marks(this.texts);
  private readonly readings: Readings;
  /** The controls and counts of each lane, which a unit's control can reset. */
  private readonly resettable = new Map<Copy, { readonly lane: number; readonly role: string }>();
  private startNs: bigint | undefined;
  private time = 0;
  private hasTimes = false;

  constructor({ spec, catalog }: CheckedMachine, header: TraceHeader | undefined) {
    this.places = new Places(spec, isFromReset(header));
    this.holds = new Holds(catalog, this.places, this.texts);
    this.readings = new Readings(({ def, row, at }, how) =>
      this.marks.overflow(this.places.rows.items[row]?.lane ?? 0, at, `${def.name} ${how}`),
    );
    this.startNs = header?.simulated ? 0n : undefined;
  }

  get length(): number {
    return this.accesses.length;
  }

  push({ line, traffic, task, afterGap }: TraceEntry): void {
    if (traffic.kind !== 'read' && traffic.kind !== 'write' && traffic.kind !== 'pmi') return;
    const [at, who] = [this.length, this.texts.of(traffic.agent ?? task)];
    if (traffic.timeNs !== undefined) {
      this.time = Math.max(this.time, Number(traffic.timeNs - (this.startNs ??= traffic.timeNs)));
      this.hasTimes = true;
    }
    const spot = traffic.kind === 'pmi' ? this.places.ofInterrupt(traffic.cpu) : this.places.of(traffic);
    if (traffic.kind !== 'read' || traffic.space !== 'pci') this.readings.settle();
    if (afterGap) {
      this.places.forget();
      this.readings.reset(at, undefined);
      this.marks.add('gap', spot.lane, at, 'the kernel lost events before this one');
    }
    const before = spot.copy.value;
    const { value, error } = traffic.kind === 'pmi' ? { value: undefined, error: undefined } : traffic;
    let event = 0;
    if (traffic.kind === 'pmi') this.marks.interrupt(spot.lane, at);
    else if (value !== undefined && !error) event = this.apply(traffic, value, spot, who);
    const after = spot.copy.value;
    this.accesses.push({
      time: this.time,
      line,
      place: spot.place,
      flags:
        (traffic.kind === 'read' ? 0 : flags[traffic.kind]) |
        (value === undefined ? 0 : flags.hasValue) |
        (before === undefined ? 0 : flags.hasBefore) |
        (after === undefined ? 0 : flags.hasAfter),
      error: this.texts.of(error),
      who,
      event,
      value: value ?? 0n,
      before: before ?? 0n,
      after: after ?? 0n,
    });
  }

  finish(): Omit<ReportData, 'title' | 'facts' | 'warnings' | 'findings'> {
    this.readings.settle();
    this.holds.end(this.length - 1);
    const { places } = this;
    return {
      hasTimes: this.hasTimes,
      texts: this.texts.items,
      lanes: places.lanes.items,
      rows: places.rows.items,
      layouts: places.layouts.items,
      places: places.places,
      tables: {
        accesses: this.accesses.finished(),
        holds: this.holds.table.finished(),
        readings: this.readings.table.finished(),
        marks: this.marks.table.finished(),
      },
    };
  }

  /** @returns the event that the register selects or counts */
  private apply({ kind }: Transfer, value: bigint, { copy, lane, located }: Spot, who: number): number {
    const [at, before, isWrite] = [this.length, copy.value, kind === 'write'];
    copy.value = located ? this.valueAfter(located, before ?? 0n, value, isWrite) : value;
    if (!located) return 0;
    const { def, shift } = located;
    const { counter, layout } = def;
    if (counter && !counter.fixed) this.resettable.set(copy, { lane, role: counter.role });
    if (!layout.fields.count) {
      this.marks.see(def, lane, at, { isWrite, value, before, copy });
      if (isWrite) this.act(def, lane, value);
      return this.holds.see(def, lane, copy.value, at, isWrite ? who : this.texts.of(FOUND_RUNNING));
    }
    const row = counter ? this.places.counterRow(lane, counter) : this.places.freeRow(lane, def);
    const hold = this.holds.latestOf(row);
    const look = { def, row, at, hold, event: hold?.event ?? this.texts.of(def.name) };
    if (isWrite) this.readings.written(look, copy.value);
    else this.readings.read(look, value, shift, before);
    return hold?.event ?? 0;
  }

  private valueAfter({ def, shift }: LocatedRegister, before: bigint, value: bigint, isWrite: boolean): bigint {
    const half = lowBits(32) << BigInt(shift);
    const whole = def.space === 'pci' ? (before & ~half) | (value << BigInt(shift)) : value;
    return isWrite ? afterEffect(before, directEffect(def, whole)) & def.layout.storedMask : whole;
  }

  /** What a write does to registers other than its own. */
  private act({ counter, layout: { fields } }: RegisterDef, lane: number, value: bigint): void {
    if (counter && fields.reset?.isSet(value)) {
      const own = this.places.counterRow(lane, counter);
      this.readings.reset(this.length, 0n, (row) => row === own);
    }
    const { rows } = this.places;
    const isReset = (row: number): boolean =>
      rows.items[row]?.lane === lane && rows.items[row].name.startsWith('counter');
    for (const [role, field] of [
      ['control', fields.resetControls],
      ['count', fields.resetCounters],
    ] as const) {
      if (!field?.isSet(value)) continue;
      for (const [copy, each] of this.resettable) if (each.lane === lane && each.role === role) copy.value = 0n;
      if (role === 'control') this.holds.end(this.length, isReset);
      else this.readings.reset(this.length, 0n, isReset);
    }
  }
}

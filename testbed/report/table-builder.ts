// Passes each entry of a trace to the checker, and records the checker's state before and after it: the register's
// value, each counter's event and owner, and the gates. The report has no idea of its own of what a write does.

import { effectsOfWrite } from '../../pmu/effects';
import { isHidden } from '../../pmu/roles';
import type { TraceChecker } from '../check/check-input';
import type { Route, Shadow } from '../check/shadow/shadow';
import { type ShadowCounter, type ShadowRegister, UNKNOWN_OWNER } from '../check/shadow/state';
import type { TraceHeader } from '../trace/header';
import type { TraceEntry } from '../trace/trace';
import { Marks } from './marks';
import { Periods } from './periods';
import { Readings } from './readings';
import { flags, type ReportData } from './report-data';
import { Table, Texts } from './table';
import { TargetNumbers } from './targets';

/** A register's value, if its bits under `mask` are known. The checker does not learn read-only bits or others' reads. */
function valueOf({ def, value, known, lastRead, foreignRead }: ShadowRegister, mask = -1n): bigint | undefined {
  const { storedMask, declaredMask, actingMask, hiddenFreezeMask, clearedByOneMask } = def.layout;
  const needed = mask & (storedMask || hiddenFreezeMask || clearedByOneMask || declaredMask & ~actingMask);
  const unknown = needed & ~known;
  if (!unknown && !foreignRead) return value;
  if (unknown & ~(lastRead?.mask ?? 0n) & ~(foreignRead?.mask ?? 0n)) return undefined;
  const own = value | ((lastRead?.value ?? 0n) & ~known);
  return foreignRead ? (own & ~foreignRead.mask) | (foreignRead.value & foreignRead.mask) : own;
}

/** The other register whose gates an access can change: the status that it clears or sets, or an unreadable freeze. */
function gateBehind(shadow: Shadow, { def, cpu }: Route, isWrite: boolean): ShadowRegister | undefined {
  const gate = shadow.roles.socketGate;
  const isUncoreStatus = def.layout.clearedByOneMask !== 0n && def.scope === 'socket';
  const other = isWrite ? (def.clears ?? def.sets) : isUncoreStatus && gate && isHidden(gate) ? gate.def : undefined;
  return other && shadow.register(other, cpu);
}

export class TableBuilder {
  private readonly accesses = new Table('accesses');
  private readonly texts = new Texts();
  private readonly targets: TargetNumbers;
  private readonly periods: Periods;
  private readonly marks = new Marks(this.texts);
  private readonly readings: Readings;
  /** By target: the last value of a register that the machine does not declare, and so the checker does not follow. */
  private readonly undeclared = new Map<number, bigint | undefined>();
  /** How many of the checker's boxes have been searched for counters that were already enabled. */
  private boxesSeen = 0;
  private startNs: bigint | undefined;
  private time = 0;
  private isSetUp = true;
  private hasTimes = false;

  constructor(
    private readonly checker: TraceChecker,
    header: TraceHeader | undefined,
  ) {
    this.targets = new TargetNumbers(checker.spec);
    this.periods = new Periods(checker.catalog, this.texts);
    this.readings = new Readings(({ def, counter, at }, how) =>
      this.marks.overflow(this.targets.counters.items[counter]?.box ?? 0, at, `${def.name} ${how}`),
    );
    this.startNs = header?.simulated ? 0n : undefined;
  }

  get length(): number {
    return this.accesses.length;
  }

  push(entry: TraceEntry): void {
    const { line, traffic, task, afterGap } = entry;
    if (traffic.kind !== 'read' && traffic.kind !== 'write' && traffic.kind !== 'pmi') return this.checker.push(entry);
    if (traffic.timeNs !== undefined) {
      this.time = Math.max(this.time, Number(traffic.timeNs - (this.startNs ??= traffic.timeNs)));
      this.hasTimes = true;
    }
    const [at, owner] = [this.length, this.texts.of(traffic.agent ?? task)];
    const shadow = this.checker.advanceTo(entry);
    const transfer = traffic.kind === 'pmi' ? undefined : traffic;
    const route = transfer && shadow.route(transfer);
    const target = traffic.kind === 'pmi' ? this.targets.ofInterrupt(traffic.cpu) : this.targets.of(traffic, route);
    const box = this.targets.targets.items[target]?.box ?? 0;
    if (transfer?.kind !== 'read' || transfer.space !== 'pci') this.readings.flush();
    if (afterGap) {
      this.boxesSeen = 0;
      this.undeclared.clear();
      this.readings.forget(at);
      this.marks.add('gap', box, at, 'the kernel lost events before this one');
    }
    if (!transfer) this.marks.interrupt(box, at);
    while (this.boxesSeen < shadow.boxes.length) this.noteEvents(shadow.boxes[this.boxesSeen++]?.counters ?? [], 0);

    const value = transfer?.error ? undefined : transfer?.value;
    const isWrite = traffic.kind === 'write';
    const gate = route && gateBehind(shadow, route, isWrite);
    let before = route ? valueOf(route.register, route.mask) : this.undeclared.get(target);
    // The checker starts from the state that a fault's set-up leaves, so it does not know what that set-up found.
    this.isSetUp &&= traffic.agent !== undefined && this.time === 0;
    if (this.isSetUp && !route?.register.foreignRead && !route?.register.foreignWrite) before = undefined;
    const gateBefore = gate && valueOf(gate);
    this.checker.push(entry);
    let [after, event] = [value ?? before, 0];
    if (!route) this.undeclared.set(target, after);
    else if (value !== undefined) {
      const { def, register, mask, shift } = route;
      after = valueOf(register, mask);
      if (!isWrite) after = ((after ?? 0n) & (~mask | def.layout.hiddenFreezeMask)) | (value << shift);
      const cause = { name: def.name, isWrite, box, at };
      event = def.layout.fields.count
        ? this.noteCount(route, isWrite ? undefined : value, before)
        : this.noteControl(shadow, route, isWrite ? value : undefined, owner);
      if (!def.layout.fields.count) this.marks.noteChange(cause, def, before, after);
      if (gate) this.marks.noteChange(cause, gate.def, gateBefore, valueOf(gate));
    }
    // The checker keeps a write-only freeze in its bit, but the register reads as 0 there.
    const hidden = route?.def.layout.hiddenFreezeMask;
    this.accesses.push({
      time: this.time,
      line,
      target,
      flags:
        (traffic.kind === 'read' ? 0 : flags[traffic.kind]) |
        (transfer?.value === undefined ? 0 : flags.hasValue) |
        (before === undefined ? 0 : flags.hasBefore) |
        (after === undefined ? 0 : flags.hasAfter),
      error: this.texts.of(transfer?.error),
      owner,
      event,
      value: transfer?.value ?? 0n,
      before: hidden && before ? before & ~hidden : (before ?? 0n),
      after: hidden && after ? after & ~hidden : (after ?? 0n),
    });
  }

  finish(): Omit<ReportData, 'title' | 'facts' | 'warnings' | 'findings'> {
    this.readings.flush();
    this.periods.endAll(this.length - 1);
    const { targets, boxes, counters, layouts } = this.targets;
    return {
      hasTimes: this.hasTimes,
      texts: this.texts.items,
      boxes: boxes.items,
      counters: counters.items,
      layouts: layouts.items,
      targets: targets.items,
      tables: {
        accesses: this.accesses.finished(),
        periods: this.periods.table.finished(),
        readings: this.readings.table.finished(),
        marks: this.marks.table.finished(),
      },
    };
  }

  /** Records a read of a count, or else a write. Returns the event that was counted. */
  private noteCount(route: Route, read: bigint | undefined, before: bigint | undefined): number {
    const { register, def, shift, mask } = route;
    const counter = this.targets.ofCount(register);
    const period = this.periods.latest.get(counter);
    const access = { def, counter, at: this.length, period, event: period?.event ?? this.texts.of(def.name) };
    if (read === undefined) this.readings.written(access, valueOf(register, mask));
    else this.readings.read(access, read, shift !== 0n, before);
    return period?.event ?? 0;
  }

  /** Records what a write to any other register, or else a read, did to counters. Returns the event that it selects. */
  private noteControl(shadow: Shadow, route: Route, written: bigint | undefined, by: number): number {
    const { register, def, cpu, shift } = route;
    const owner = written === undefined ? this.texts.of(UNKNOWN_OWNER) : by;
    this.noteEvents(register.governed, owner, register);
    if (written && def.layout.resetMask) {
      for (const effect of effectsOfWrite(shadow.roles, def, written << shift).slice(1)) {
        const reset = shadow.register(effect.def, cpu);
        if (reset.counter) this.readings.zeroed(this.targets.ofCount(reset), this.length);
        else this.noteEvents(reset.governed, owner, reset);
      }
    }
    const selected = def.counter && register.value ? register.governed[0]?.event : undefined;
    return selected ? this.periods.nameOf(selected) : 0;
  }

  /** Begins and ends the periods of these counters, or only of those whose control is in one register. */
  private noteEvents(counters: readonly ShadowCounter[], by: number, control?: ShadowRegister): void {
    for (const each of counters) {
      if (control ? each.control?.register !== control : !each.event?.isEnabled) continue;
      const [counter, owner] = [this.targets.ofCount(each.count), each.owner ? this.texts.of(each.owner) : by];
      this.periods.set(counter, this.periods.eventOf(each), this.length, owner);
      // The checker learns who owns a counter that it found enabled when that owner writes the control.
      const period = this.periods.latest.get(counter);
      if (period && each.owner && period.owner === this.texts.of(UNKNOWN_OWNER)) period.owner = owner;
    }
  }
}

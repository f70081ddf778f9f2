// Passes each entry of a trace to the checker, and records the checker's state before and after it: the register's
// value, each counter's event and owner, and the gates. The report has no idea of its own of what a write does.

import { effectsOfWrite } from '../../pmu/effects';
import type { Layout } from '../../pmu/layout';
import type { TraceChecker } from '../check/check-input';
import type { Route, Shadow } from '../check/shadow/shadow';
import { type ShadowCounter, UNKNOWN_OWNER } from '../check/shadow/state';
import type { TraceHeader } from '../trace/header';
import type { TraceEntry } from '../trace/trace';
import { Marks } from './marks';
import { Periods } from './periods';
import { Readings, START, type TracePosition } from './readings';
import { gateBehind, valueOf } from './register-values';
import { flags, type ReportData } from './report-data';
import { Table, Texts } from './table';
import { isHalfRoute, TargetNumbers } from './targets';

/** Both halves of a count, written and read back. */
const MOST_LOAD_ACCESSES = 8;

/** Returns `flag` if an access reaches half of a register, and the other half is not known. */
const unknownHalf = (route: Route | undefined, flag: number): number =>
  route && isHalfRoute(route) && valueOf(route.register, ~route.mask) === undefined ? flag : 0;

export class TableBuilder {
  private readonly accesses = new Table('accesses');
  private readonly texts = new Texts();
  private readonly targets: TargetNumbers;
  private readonly periods: Periods;
  private readonly marks = new Marks(this.texts);
  private readonly readings: Readings;
  /** By target: the last value of a register that the machine does not declare, and so the checker does not follow. */
  private readonly undeclared = new Map<number, bigint | undefined>();
  /** By counter: the writes to its count since it last ran or was read. They prepare the event that it counts next. */
  private readonly loads = new Map<number, { readonly ranWaits: number; readonly accesses: number[] }>();
  /** How many of the checker's boxes have been searched for counters that were already enabled. */
  private boxesSeen = 0;
  private startNs: bigint | undefined;
  private position = START;
  /** The waits before the last lost events, after which the checker counts from 0 again. */
  private earlierWaits = 0;
  private isSetUp = true;
  private startsLate = false;
  private hasTimes = false;

  constructor(
    private readonly checker: TraceChecker,
    header: TraceHeader | undefined,
  ) {
    this.targets = new TargetNumbers(checker.spec);
    this.periods = new Periods(checker.catalog, this.texts);
    this.readings = new Readings(({ def, counter, position }, how) =>
      this.marks.overflow(this.targets.counters.items[counter]?.box ?? 0, position.at, `${def.name} ${how}`),
    );
    this.startNs = header?.simulated ? 0n : undefined;
  }

  get length(): number {
    return this.accesses.length;
  }

  layoutOf(target: number): Layout | undefined {
    return this.targets.layoutOf(target);
  }

  /** Only checks an entry that comes before the first one to draw. */
  skip(entry: TraceEntry): void {
    this.checker.push(entry);
    this.startNs ??= entry.traffic.timeNs;
    this.startsLate = true;
  }

  push(entry: TraceEntry): void {
    const { line, traffic, task, afterGap } = entry;
    if (traffic.kind !== 'read' && traffic.kind !== 'write' && traffic.kind !== 'pmi') return this.checker.push(entry);
    const [at, owner] = [this.length, this.texts.of(traffic.agent ?? task)];
    const shadow = this.checker.advanceTo(entry);
    const { ns } = this.moveTo(entry, shadow);
    const transfer = traffic.kind === 'pmi' ? undefined : traffic;
    const route = transfer && shadow.route(transfer);
    const target = traffic.kind === 'pmi' ? this.targets.ofInterrupt(traffic.cpu) : this.targets.of(traffic, route);
    const box = this.targets.targets.items[target]?.box ?? 0;
    if (transfer?.kind !== 'read' || !route?.register.counter || !isHalfRoute(route)) this.readings.flush();
    if (afterGap) {
      this.boxesSeen = 0;
      this.undeclared.clear();
      this.readings.forgetAll(this.position);
      this.marks.add('gap', box, at, 'the kernel lost events before this one');
    }
    if (!transfer) this.marks.interrupt(box, at);
    while (this.boxesSeen < shadow.boxes.length)
      this.noteCounters(shadow.boxes[this.boxesSeen++]?.counters.filter(({ event }) => event?.isEnabled) ?? [], 0);

    const value = transfer?.error ? undefined : transfer?.value;
    const isWrite = traffic.kind === 'write';
    const gate = route && gateBehind(shadow, route, isWrite);
    let before = route ? valueOf(route.register, route.mask) : this.undeclared.get(target);
    // The checker starts from the state that a fault's set-up leaves, so it does not know what that set-up found.
    this.isSetUp &&= traffic.agent !== undefined && ns === 0;
    if (this.isSetUp && !route?.register.foreignRead && !route?.register.foreignWrite) before = undefined;
    const halvesBefore = unknownHalf(route, flags.halfBefore);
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
      if (gate && valueOf(gate) !== gateBefore) {
        this.marks.noteChange(cause, gate.def, gateBefore, valueOf(gate));
        this.noteCounters(gate.governed, owner);
      }
    }
    // The checker keeps a write-only freeze in its bit, but the register reads as 0 there.
    const hidden = route?.def.layout.hiddenFreezeMask;
    this.accesses.push({
      time: ns,
      line,
      target,
      flags:
        (traffic.kind === 'read' ? 0 : flags[traffic.kind]) |
        (transfer?.value === undefined ? 0 : flags.hasValue) |
        (before === undefined ? 0 : flags.hasBefore) |
        (after === undefined ? 0 : flags.hasAfter) |
        halvesBefore |
        unknownHalf(route, flags.halfAfter),
      error: this.texts.of(transfer?.error),
      owner,
      event,
      value: transfer?.value ?? 0n,
      before: hidden && before ? before & ~hidden : (before ?? 0n),
      after: hidden && after ? after & ~hidden : (after ?? 0n),
    });
  }

  finish(): Omit<ReportData, 'title' | 'facts' | 'warnings' | 'findings' | 'findingCounts'> {
    this.readings.flush();
    this.readings.forgetAll(this.position);
    this.periods.endAll(this.length - 1);
    const { targets, boxes, counters, layouts } = this.targets;
    return {
      hasTimes: this.hasTimes,
      startsLate: this.startsLate,
      texts: this.texts.items,
      boxes: boxes.items,
      counters: counters.items,
      layouts: layouts.items,
      targets: targets.items,
      tables: {
        accesses: this.accesses.finished(),
        periods: this.periods.periods.finished(),
        stops: this.periods.stops.finished(),
        readings: this.readings.readings.finished(),
        gains: this.readings.gains.finished(),
        marks: this.marks.table.finished(),
      },
    };
  }

  private moveTo({ traffic: { timeNs }, afterGap }: TraceEntry, shadow: Shadow): TracePosition {
    const last = this.position;
    if (afterGap) this.earlierWaits = last.waits + 1;
    this.hasTimes ||= timeNs !== undefined;
    const ns = timeNs === undefined ? last.ns : Math.max(last.ns, Number(timeNs - (this.startNs ??= timeNs)));
    return (this.position = { at: this.length, ns, waits: this.earlierWaits + shadow.time.waits });
  }

  /** Records a read of a count, or else a write. Returns the event that was counted, or that is about to be. */
  private noteCount(route: Route, read: bigint | undefined, before: bigint | undefined): number {
    const { register, def, shift, mask } = route;
    const [counter, state, { position }] = [this.targets.ofCount(register), register.counter, this];
    const period = this.periods.latest.get(counter);
    if (read === undefined) {
      this.readings.set(counter, valueOf(register, mask), position);
      const [earlier, ranWaits = 0] = [this.loads.get(counter), state?.ranWaits];
      // In PCI space, one load takes two writes.
      const half = def.space && earlier?.accesses.at(-1) === position.at - 1 ? [position.at - 1] : [];
      this.loads.set(counter, { ranWaits, accesses: [...half, position.at] });
      return period?.to === Infinity ? period.event : 0;
    }
    const load = this.loads.get(counter);
    // A read that gives back what was loaded only checks the write.
    const isUnused = load?.ranWaits === state?.ranWaits && (period?.from ?? -1) < (load?.accesses[0] ?? 0);
    if (load && isUnused && read << shift === ((before ?? 0n) & mask)) {
      if (load.accesses.length < MOST_LOAD_ACCESSES) load.accesses.push(position.at);
    } else this.loads.delete(counter);
    const wasEnabled = period !== undefined && period.to > (this.readings.lastAccess(counter) ?? -1);
    const isIdle = state?.event !== undefined && !wasEnabled;
    const event = period?.event ?? this.texts.of(def.name);
    this.readings.read(
      { def, isHalf: isHalfRoute({ def, mask }), counter, position, event, isIdle },
      read,
      shift !== 0n,
      this.startsLate ? undefined : before,
    );
    return this.loads.has(counter) && period?.to !== Infinity ? 0 : (period?.event ?? 0);
  }

  /** Records what a write to any other register, or else a read, did to counters. Returns the event that it selects. */
  private noteControl(shadow: Shadow, route: Route, written: bigint | undefined, by: number): number {
    const { register, def, cpu, shift } = route;
    const owner = written === undefined ? this.texts.of(UNKNOWN_OWNER) : by;
    this.noteCounters(register.governed, owner);
    if (written && def.layout.resetMask) {
      for (const effect of effectsOfWrite(shadow.roles, def, written << shift).slice(1)) {
        const reset = shadow.register(effect.def, cpu);
        if (reset.counter) this.readings.set(this.targets.ofCount(reset), 0n, this.position);
        else this.noteCounters(reset.governed, owner);
      }
    }
    const selector = def.counter && register.value ? register.governed[0] : undefined;
    return selector ? this.periods.nameOf(selector) : 0;
  }

  /** Takes in the present event, owner and gates of these counters. */
  private noteCounters(states: readonly ShadowCounter[], by: number): void {
    const { position } = this;
    for (const state of states) {
      // The checker knows nothing of a control that the trace has not shown. One that was never used needs no track.
      if (!state.event || (!state.event.isEnabled && !state.event.code && !this.targets.hasCount(state.count)))
        continue;
      const counter = this.targets.ofCount(state.count);
      this.readings.runs(counter, this.periods.update(counter, state, position.at, by), position);
      const [period, load] = [this.periods.latest.get(counter), this.loads.get(counter)];
      if (period?.from !== position.at || load?.ranWaits !== state.ranWaits) continue;
      for (const at of load.accesses) this.accesses.set('event', at, period.event);
    }
  }
}

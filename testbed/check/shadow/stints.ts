import type { Hooks } from '../rule';
import { type Counter, type Stint, STRANGER } from './counter';
import type { Access, Register } from './register';
import type { Selection } from './selection';
import type { Shadow } from './shadow';

/** Follows who has each counter enabled, and picks the moments at which a set-up is to be judged. */
export class Stints {
  /** Those whose registers have changed since they were last judged. */
  private readonly unsettled = new Set<Stint>();

  constructor(
    private readonly shadow: Shadow,
    private readonly hooks: Required<Hooks>,
  ) {}

  /** The software writes the bits under `mask`, directly or through a reset bit. */
  write(register: Register, value: bigint, mask: bigint, access: Access): void {
    const [after, known] = [(register.value & ~mask) | (value & mask), register.known | mask];
    const changed = (register.value ^ after) | (mask & ~register.known);
    const changes: [Counter, Selection][] = [];
    for (const counter of changed === 0n ? [] : register.governed) {
      const next = counter.control?.register === register ? this.selected(counter, after, known) : undefined;
      if (!next || next.control === counter.event?.control) continue;
      changes.push([counter, next]);
      this.hooks.changing(counter, next, access);
      if (counter.stint && !counter.stint.isJudged && !next.isEnabled) this.judge(counter.stint);
    }
    for (const [counter] of changes) this.stop(counter, access);
    register.learn(value, mask);
    for (const [counter, next] of changes) this.start(counter, next, access);
    if (changed === 0n) return;
    for (const counter of register.governed) {
      counter.refresh();
      if (counter.stint && counter.bitsIn(register) & changed) this.unsettled.add(counter.stint);
    }
    for (const [{ box }] of changes) for (const each of box.counters) this.unsettle(each);
  }

  /** A register turns out to hold these bits, and the software did not put them there. */
  discover(register: Register, value: bigint, mask: bigint, access: Access, isExpected = false): void {
    const differing = (register.value ^ value) & mask & register.known;
    const isNews = differing !== 0n || (mask & ~register.known) !== 0n;
    const { agent } = access.transfer;
    if (differing !== 0n && !isExpected && register.governed.length > 0)
      this.hooks.changed({ register, bits: differing, access });
    if (agent === undefined) register.observe(value, mask);
    else register.learn(value, mask);
    for (const counter of agent === undefined ? [] : register.governed)
      if (counter.owner === STRANGER && counter.control?.register === register) counter.owner = agent;
    for (const counter of isNews ? register.governed : []) {
      const { control, box } = counter;
      if (!isExpected && counter.bitsIn(register) & differing)
        for (const { stint } of box.counters) if (stint) stint.isDisturbed = true;
      const event = control?.register === register ? this.selected(counter, register.value, register.known) : undefined;
      if (event && event.control !== counter.event?.control) {
        const stranger = this.shadow.setting.isExcerpt || this.isUndone(register, access) ? undefined : STRANGER;
        if (counter.stint) this.unsettled.delete(counter.stint);
        counter.stint = undefined;
        counter.event = event;
        counter.owner = event.isEnabled ? (agent ?? stranger) : undefined;
      }
      counter.refresh();
    }
  }

  unsettle({ stint }: Counter): void {
    if (stint) this.unsettled.add(stint);
  }

  /** Judges what is about to count through a wait or, at the end, all that is still enabled. */
  settle(isEnd: boolean): void {
    if (this.unsettled.size === 0) return;
    for (const stint of this.unsettled) {
      if (isEnd || stint.counter.isRunning) this.judge(stint);
      // Opening its gate will bring it back, and what is never judged is judged when it stops.
      else if (stint.isJudged) this.unsettled.delete(stint);
    }
  }

  /** A read straight after the set-up, or under a freeze that has never been lifted, is only a starting value. */
  noteRead({ stint }: Counter): void {
    if (!stint) return;
    const { time } = this.shadow;
    const hasWaited = time.waits > stint.start.wait;
    const isLater = hasWaited || !time.isTimed || time.nowNs > (stint.start.transfer.timeNs ?? 0n);
    if (this.unsettled.has(stint) && (stint.isJudged ? stint.counter.isRunning : stint.hasRun ? isLater : hasWaited))
      this.judge(stint);
  }

  private judge(stint: Stint): void {
    this.unsettled.delete(stint);
    const { unit, cpu } = stint.counter.box;
    const isGone = unit.scope === 'thread' && this.shadow.lostCpus.has(cpu.id);
    if (!stint.isDisturbed && !isGone) this.hooks.measuring(stint);
    stint.isJudged = true;
  }

  /** Whether a read-back shows that the software's own write did not take, which makes nobody else the owner. */
  private isUndone({ lastWrite, lastRead }: Register, access: Access): boolean {
    // In PCI space, the other half may have been read in between.
    const lastLook = lastRead && lastRead.mask & access.mask ? lastRead.serial : 0;
    return lastWrite?.wait === access.wait && lastWrite.serial > lastLook;
  }

  /** The upper half of a wide control in PCI space is taken as 0 until it is known. */
  private selected({ control, box }: Counter, value: bigint, known: bigint): Selection | undefined {
    const isKnown = control && BigInt.asUintN(32, control.mask & ~known) === 0n;
    return isKnown ? this.shadow.selections.of(box.unit, control.toEventSelect(value)) : undefined;
  }

  private stop(counter: Counter, access: Access): void {
    const { stint } = counter;
    if (!stint) return;
    this.hooks.stopped(stint, access);
    this.unsettled.delete(stint);
    counter.stint = undefined;
  }

  private start(counter: Counter, event: Selection, start: Access): void {
    const previous = counter.event;
    const { control } = counter;
    counter.event = event;
    // Putting back a control that was found enabled hands the counter back to whoever had it.
    const isHandedBack =
      event.isEnabled &&
      !this.shadow.setting.isExcerpt &&
      control?.register.wasSaved &&
      control.toEventSelect(control.register.found) === event.control;
    counter.owner = isHandedBack ? STRANGER : undefined;
    counter.refresh();
    if (!event.isEnabled || isHandedBack) return;
    const flags = { hasRun: counter.isRunning, wasRead: false, isJudged: false, isDisturbed: false };
    counter.lastStint = counter.stint = { counter, start, event, previous, ranWaitsBefore: counter.ranWaits, ...flags };
    this.hooks.started(counter.stint);
  }
}

import { withBits, withoutBits } from '../../../base/numbers';
import { PERF_AGENT } from '../coverage';
import type { Hooks } from '../rule';
import {
  type EnabledPeriod,
  isShut,
  type RegisterAccess,
  type ShadowCounter,
  type ShadowRegister,
  UNKNOWN_OWNER,
} from './state';
import type { DecodedControl } from './decoded-control';
import type { Shadow } from './shadow';

/**
 * Tracks who has each counter enabled, and decides when the rules check a counter's set-up.
 * A set-up takes several writes, and may be inconsistent between them. So a write only marks the periods that it
 * affects as unchecked. The `measuring` hook runs when the software next waits, reads the counter, stops it or ends.
 */
export class EnabledPeriods {
  /** The periods whose registers have changed since the `measuring` hook last ran for them. */
  private readonly unchecked = new Set<EnabledPeriod>();

  constructor(
    private readonly shadow: Shadow,
    private readonly hooks: Required<Hooks>,
  ) {}

  /** The software writes the bits under `mask`, directly or through a reset bit. */
  write(register: ShadowRegister, value: bigint, mask: bigint, access: RegisterAccess): void {
    const after = withBits(register.value, value, mask);
    const known = register.known | mask;
    const changed = (register.value ^ after) | (known ^ register.known);
    const changes: [ShadowCounter, DecodedControl][] = [];
    for (const counter of changed === 0n ? [] : register.governed) {
      const next = counter.control?.register === register ? this.selected(counter, after, known) : undefined;
      if (!next || next.control === counter.event?.control) continue;
      changes.push([counter, next]);
      this.hooks.changing(counter, next, access);
      if (counter.enabled && !next.isEnabled) this.checkBeforeStop(counter);
    }
    for (const [counter] of changes) this.stop(counter, access);
    register.learn(value, mask);
    for (const [counter, next] of changes) this.start(counter, next, access);
    if (changed === 0n) return;
    for (const counter of register.governed) {
      counter.refresh();
      if (counter.enabled && counter.bitsIn(register) & changed) this.unchecked.add(counter.enabled);
    }
    for (const [{ box }] of changes) for (const each of box.counters) this.recheck(each);
  }

  /** Records bits that the software did not write. `isExpected` says that the hardware may have changed them itself. */
  observeChange(
    register: ShadowRegister,
    value: bigint,
    mask: bigint,
    access: RegisterAccess,
    isExpected = false,
  ): void {
    const differing = (register.value ^ value) & mask & register.known;
    const isNews = differing !== 0n || withoutBits(mask, register.known) !== 0n;
    const { agent } = access.transfer;
    if (differing !== 0n && !isExpected && register.governed.length > 0)
      this.hooks.changed({ register, bits: differing, access });
    if (agent === undefined) register.observe(value, mask);
    else register.learn(value, mask);
    for (const counter of agent === undefined ? [] : register.governed)
      if (counter.owner === UNKNOWN_OWNER && counter.control?.register === register) counter.owner = agent;
    for (const counter of isNews ? register.governed : []) {
      const { control, box } = counter;
      if (!isExpected && counter.bitsIn(register) & differing)
        for (const { enabled } of box.counters) if (enabled) enabled.isChangedByOthers = true;
      const event = control?.register === register ? this.selected(counter, register.value, register.known) : undefined;
      if (event && event.control !== counter.event?.control) {
        const unknownOwner = this.shadow.run.isExcerpt || this.isUndone(register, access) ? undefined : UNKNOWN_OWNER;
        if (counter.enabled) this.unchecked.delete(counter.enabled);
        counter.enabled = undefined;
        counter.event = event;
        counter.owner = event.isEnabled ? (agent ?? unknownOwner) : undefined;
        if (counter.owner === PERF_AGENT) for (const request of event.requests) this.shadow.countedByPerf.add(request);
      }
      counter.refresh();
    }
  }

  recheck({ enabled }: ShadowCounter): void {
    if (enabled) this.unchecked.add(enabled);
  }

  /** Checks the counters that are about to count through a wait or, at the end, all that are still enabled. */
  checkPending(isEnd: boolean): void {
    if (this.unchecked.size === 0) return;
    for (const enabled of this.unchecked) {
      if (isEnd || enabled.counter.isRunning) this.check(enabled);
      // A stopped counter is marked again when its gate opens. One that was never checked is checked when disabled.
      else if (enabled.isChecked) this.unchecked.delete(enabled);
    }
  }

  /** Checks a counter that is read, unless the read only takes a starting value before the counter has counted. */
  noteRead({ enabled }: ShadowCounter): void {
    if (!enabled) return;
    const { time } = this.shadow;
    const hasWaited = time.waits > enabled.start.wait;
    const isLater = hasWaited || !time.isTimed || time.nowNs > (enabled.start.transfer.timeNs ?? 0n);
    if (
      this.unchecked.has(enabled) &&
      (enabled.isChecked ? enabled.counter.isRunning : enabled.hasRun ? isLater : hasWaited)
    )
      this.check(enabled);
  }

  /** Checks a counter that never was, and those that watch it, since they can match nothing once it has stopped. */
  private checkBeforeStop(stopping: ShadowCounter): void {
    const { counters } = stopping.box;
    for (const { enabled } of stopping === counters[0] ? counters : [stopping]) {
      if (!enabled || enabled.isChecked) continue;
      if (enabled.counter === stopping || enabled.event.filters.some(({ isCounterZero }) => isCounterZero))
        this.check(enabled);
    }
  }

  private check(enabled: EnabledPeriod): void {
    this.unchecked.delete(enabled);
    const { unit, cpu } = enabled.counter.box;
    const isGone = unit.scope === 'thread' && this.shadow.lostCpus.has(cpu.id);
    if (!enabled.isChangedByOthers && !isGone) this.hooks.measuring(enabled);
    enabled.isChecked = true;
  }

  /** Whether this read shows that the software's own write was ignored. The old value then has no other owner. */
  private isUndone({ lastWrite, lastRead }: ShadowRegister, access: RegisterAccess): boolean {
    // In PCI space, the other half may have been read in between.
    const readAt = lastRead && lastRead.mask & access.mask ? lastRead.serial : 0;
    return lastWrite?.wait === access.wait && lastWrite.serial > readAt;
  }

  /** The upper half of a wide control in PCI space is taken as 0 until it is known. */
  private selected({ control, box }: ShadowCounter, value: bigint, known: bigint): DecodedControl | undefined {
    const isKnown = control && BigInt.asUintN(32, withoutBits(control.mask, known)) === 0n;
    return isKnown ? this.shadow.decoder.of(box.unit, control.toEventSelect(value)) : undefined;
  }

  private stop(counter: ShadowCounter, access: RegisterAccess): void {
    const { enabled } = counter;
    if (!enabled) return;
    this.hooks.stopped(enabled, access);
    this.unchecked.delete(enabled);
    counter.enabled = undefined;
  }

  private start(counter: ShadowCounter, event: DecodedControl, start: RegisterAccess): void {
    const previous = counter.event;
    const { control } = counter;
    counter.event = event;
    // Restoring a control that was found enabled returns the counter to its previous owner.
    const isHandedBack =
      event.isEnabled &&
      !this.shadow.run.isExcerpt &&
      control?.register.wasSaved &&
      control.toEventSelect(control.register.found) === event.control;
    counter.owner = isHandedBack ? UNKNOWN_OWNER : undefined;
    counter.refresh();
    if (!event.isEnabled || isHandedBack) return;
    const flags = { hasRun: counter.isRunning, wasRead: false, isChecked: false, isChangedByOthers: false };
    counter.lastEnabled = counter.enabled = {
      counter,
      start,
      event,
      previous,
      ranWaitsBefore: counter.ranWaits,
      neverOpened: counter.gates.filter(isShut),
      ...flags,
    };
    this.hooks.started(counter.enabled);
  }
}

import { lowBits, withBits } from '../../base/numbers';
import { coreControl, coreUnit, efer, mergePairing } from '../../pmu/amd/core';
import type { RegisterDef } from '../../pmu/register-def';
import { BoxPmu } from '../hardware/box-pmu';
import { type Counter, type Feed, interrupting } from '../hardware/counter';
import type { DeviceState } from '../hardware/device';
import { freezeBranchRecords } from '../hardware/lbr';

const { event, enable, guestOnly, hostOnly } = coreControl.fields;

const LOW_WIDTH = BigInt(coreUnit.width);
/** The odd counter of a merged pair holds the top of the count in these bits. */
const HIGH_MASK = lowBits(mergePairing.width - coreUnit.width);

interface Pairing {
  /** Whether the counter is the even one of a merge pair. */
  readonly isMerged: boolean;
  /** The manual leaves the count undefined for Merge on an even counter, and for a small event paired with Merge. */
  readonly isUndetermined: boolean;
}

const UNPAIRED: Pairing = { isMerged: false, isUndetermined: false };

function pairingOf(even: bigint, odd: bigint): Pairing {
  const { mergeCode, eventCodes } = mergePairing;
  const [code, isMerged] = [event.read(even), enable.isSet(odd) && event.read(odd) === mergeCode];
  return { isMerged, isUndetermined: even !== 0n && (code === mergeCode || (isMerged && !eventCodes.includes(code))) };
}

/** One thread's counters on an AMD part. It adds merge pairs and the host and guest filters to a plain box. */
export class AmdCorePmu extends BoxPmu {
  /** By counter, as of the last change to a register. Every read of a count needs it. */
  private pairings: (Pairing | undefined)[] = [];

  override read(register: RegisterDef): bigint {
    const value = super.read(register);
    if (register.counter?.role !== 'count') return value;
    const { index } = register.counter;
    const { isMerged, isUndetermined } = this.pairing(index);
    if (isUndetermined) return this.context.undefinedBits(`counter ${index}`) & lowBits(isMerged ? 64 : coreUnit.width);
    return isMerged ? value | (this.high(index) << LOW_WIDTH) : value;
  }

  override load(state: DeviceState): void {
    this.pairings = [];
    super.load(state);
  }

  /** Counts events that another device of the thread has just caused. */
  addEvents(eventsFor: (select: bigint) => bigint): void {
    this.settle();
    this.counters.forEach((counter, index) => counter.add(eventsFor(this.eventSelect(index))));
    this.concludeOverflows();
  }

  protected override set(register: RegisterDef, value: bigint): void {
    if (register.counter) this.pairings = [];
    super.set(register, value);
  }

  protected override storeCount(counter: Counter, value: bigint, register: RegisterDef): void {
    counter.write(value);
    // A new upper half moves the time at which the pair overflows.
    const index = register.counter?.index ?? 0;
    if (index % 2 === 1) this.counter(index - 1).rearm();
  }

  protected override feed(index: number): Feed | undefined {
    const select = this.eventSelect(index);
    if (!this.isRunning(index, select) || event.read(select) === mergePairing.mergeCode) return undefined;
    const { isMerged: merged, isUndetermined } = this.pairing(index);
    if (isUndetermined || !this.countsHost(select)) return undefined;
    if (merged && !this.isRunning(index + 1, this.eventSelect(index + 1))) return undefined;
    const feed = this.feedOf(select, merged ? mergePairing.maxIncrement : coreUnit.maxIncrement);
    return this.interrupts(select) ? interrupting(feed, () => (merged ? HIGH_MASK + 1n - this.high(index) : 1n)) : feed;
  }

  protected override wrapped(index: number, wraps: bigint): void {
    if (this.pairing(index).isMerged) {
      const odd = this.counter(index + 1);
      const high = this.high(index) + wraps;
      odd.write(withBits(odd.read(), high, HIGH_MASK));
      if (high <= HIGH_MASK) return;
    }
    super.wrapped(index);
  }

  protected override raiseInterrupt(): void {
    freezeBranchRecords(this, this.context);
    super.raiseInterrupt();
  }

  private high(evenIndex: number): bigint {
    return this.counter(evenIndex + 1).read() & HIGH_MASK;
  }

  private pairing(index: number): Pairing {
    if (index % 2 === 1) return UNPAIRED;
    return (this.pairings[index] ??= pairingOf(this.eventSelect(index), this.eventSelect(index + 1)));
  }

  /** No guest ever runs in the model. Either filter bit stops the counter unless virtualisation is on. */
  private countsHost(select: bigint): boolean {
    if (!guestOnly.isSet(select) && !hostOnly.isSet(select)) return true;
    return hostOnly.isSet(select) && efer.layout.fields.svme.isSet(this.get(efer));
  }
}

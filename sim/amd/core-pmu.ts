import {
  coreControl,
  coreCounters,
  coreUnit,
  debugControl,
  efer,
  globalControl,
  globalStatus,
  globalStatusClear,
  globalStatusSet,
  mergePairing,
} from '../../pmu/amd/core';
import { present } from '../../base/collections';
import { bitAt, lowBits } from '../../base/numbers';
import type { RegisterDef } from '../../pmu/register-def';
import type { Feed } from '../hardware/counter';
import { Device, type DeviceContext } from '../hardware/device';

const { event, enable, int, guestOnly, hostOnly } = coreControl.fields;
const { frozen, lbrFrozen } = globalStatus.layout.fields;
const { freeze, freezeLbr } = debugControl.layout.fields;

const LOW_WIDTH = BigInt(coreUnit.width);
/** The odd counter of a merged pair holds the top of the count in these bits. */
const HIGH_MASK = lowBits(mergePairing.width - coreUnit.width);

/** One thread's six counters and their global registers. */
export class CorePmu extends Device {
  constructor(context: DeviceContext) {
    super(
      context,
      coreCounters.map(() => coreUnit),
    );
  }

  override read(register: RegisterDef): bigint {
    const value = super.read(unaliased(register));
    if (register.counter?.role !== 'count') return value;
    const { index } = register.counter;
    if (this.isUndetermined(index))
      return this.context.garbage(`counter ${index}`) & lowBits(this.isMerged(index) ? 64 : coreUnit.width);
    return this.isMerged(index) ? value | (this.high(index) << LOW_WIDTH) : value;
  }

  override write(register: RegisterDef, value: bigint): void {
    if (register === globalStatusClear || register === globalStatusSet) {
      this.settle();
      const [status, bits] = [this.get(globalStatus), value & register.layout.declaredMask];
      this.set(globalStatus, register === globalStatusSet ? status | bits : status & ~bits);
      return this.reconnect();
    }
    super.write(unaliased(register), value);
    if (register.counter?.role === 'count' && register.counter.index % 2 === 1)
      this.counter(register.counter.index - 1).rearm();
  }

  protected override feed(index: number): Feed | undefined {
    const control = this.control(index);
    if (!enable.isSet(control) || event.read(control) === mergePairing.mergeCode || this.isUndetermined(index))
      return undefined;
    const merged = this.isMerged(index);
    const needed = (merged ? 3n : 1n) << BigInt(index);
    if (
      (this.get(globalControl) & needed) !== needed ||
      frozen.isSet(this.get(globalStatus)) ||
      !this.countsHost(control)
    )
      return undefined;
    const feed = this.feedOf(control, merged ? mergePairing.maxIncrement : coreUnit.maxIncrement);
    return int.isSet(control)
      ? { ...feed, wrapsToInterrupt: () => (merged ? HIGH_MASK + 1n - this.high(index) : 1n) }
      : feed;
  }

  protected override wrapped(index: number, wraps: bigint): void {
    if (this.isMerged(index)) {
      const odd = this.counter(index + 1);
      const high = this.high(index) + wraps;
      odd.write((odd.read() & ~HIGH_MASK) | (high & HIGH_MASK));
      if (high <= HIGH_MASK) return;
    }
    this.set(globalStatus, this.get(globalStatus) | bitAt(index));
    if (int.isSet(this.control(index))) this.hasOverflowed = true;
  }

  protected override raiseInterrupt(): void {
    const debug = this.get(debugControl);
    const freezes = (freeze.isSet(debug) ? frozen.mask : 0n) | (freezeLbr.isSet(debug) ? lbrFrozen.mask : 0n);
    this.set(globalStatus, this.get(globalStatus) | freezes);
    super.raiseInterrupt();
  }

  private control(index: number): bigint {
    return this.get(present(coreCounters[index]).control);
  }

  private high(evenIndex: number): bigint {
    return this.counter(evenIndex + 1).read() & HIGH_MASK;
  }

  private isMerged(index: number): boolean {
    if (index % 2 === 1) return false;
    const odd = this.control(index + 1);
    return enable.isSet(odd) && event.read(odd) === mergePairing.mergeCode;
  }

  /** Merge on an even counter, or an ordinary event under a Merge. */
  private isUndetermined(index: number): boolean {
    const control = this.control(index);
    if (index % 2 === 1 || control === 0n) return false;
    const code = event.read(control);
    return code === mergePairing.mergeCode || (this.isMerged(index) && !mergePairing.eventCodes.includes(code));
  }

  /** No guest ever runs, and either filter stops the counter unless virtualisation is on. */
  private countsHost(control: bigint): boolean {
    if (!guestOnly.isSet(control) && !hostOnly.isSet(control)) return true;
    return hostOnly.isSet(control) && efer.layout.fields.svme.isSet(this.get(efer));
  }
}

/** The legacy addresses lead to the same registers. */
const unaliased = (register: RegisterDef): RegisterDef =>
  register.counter ? present(coreCounters[register.counter.index])[register.counter.role] : register;

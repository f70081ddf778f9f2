import { lowBits, withBits } from '../../../base/numbers';
import { effectsOfWrite } from '../../../pmu/effects';
import type { Query, Traffic, Transfer } from '../../../pmu/bus/traffic';
import { apicCounterEntry } from '../../../pmu/x86';
import type { Hooks } from '../rule';
import { isFailedProbe, isNoResponse, isUpperHalf } from './access';
import type { RegisterAccess, ShadowCounter, TraceStep } from './state';
import { FreezeTracker } from './freezes';
import { isMerged, partnerOf } from './pairs';
import { upperMask } from './whole-count';
import type { Shadow } from './shadow';
import { EnabledPeriods } from './enabled-periods';

const { masked } = apicCounterEntry.layout.fields;

/** Applies each access to the shadow, and calls the rules' hooks for it. */
export class Tracker {
  private readonly periods: EnabledPeriods;
  private readonly freezes: FreezeTracker;
  private serial = 0;

  constructor(
    readonly shadow: Shadow,
    private readonly hooks: Required<Hooks>,
  ) {
    this.periods = new EnabledPeriods(shadow, hooks);
    this.freezes = new FreezeTracker(shadow, this.periods);
  }

  push(traffic: Traffic, line: number): void {
    const { shadow } = this;
    if (traffic.kind === 'cpuid' || traffic.kind === 'online-cpus' || traffic.kind === 'pci-functions')
      return traffic.agent === undefined ? this.query(traffic) : undefined;
    if (traffic.timeNs !== undefined) this.passTime(traffic.timeNs);
    if (traffic.kind !== 'pmi' && traffic.agent === undefined) shadow.time.noteStep();
    if (traffic.kind === 'pmi') this.interrupt(traffic.cpu);
    else this.transfer(traffic, line);
  }

  passTime(nowNs: bigint): void {
    const { time } = this.shadow;
    if (!this.shadow.run.isScript && time.isWaitUntil(nowNs)) this.wait();
    time.moveTo(nowNs);
  }

  wait(): void {
    this.periods.checkPending(false);
    this.hooks.waiting();
    this.shadow.time.waits++;
  }

  end(isCut: boolean): void {
    this.periods.checkPending(true);
    this.hooks.end(isCut);
    if (!isCut && !this.shadow.run.isExcerpt) this.hooks.exit();
  }

  private query(query: Query): void {
    const { lostCpus, run } = this.shadow;
    if (query.kind === 'online-cpus') {
      const online = new Set(query.cpus);
      for (const { id } of run.spec.cpus)
        if (online.has(id)) lostCpus.delete(id);
        else lostCpus.add(id);
    }
    this.hooks.query(query);
  }

  private transfer(transfer: Transfer, line: number): void {
    const { shadow, hooks } = this;
    const [serial, wait] = [++this.serial, shadow.time.waits];
    const route = shadow.route(transfer);
    shadow.lastLine = line;
    const isOwn = transfer.agent === undefined;
    if (!route) return isOwn ? this.failedOrUnknown({ transfer, line, serial, wait }) : undefined;

    const { register, def, cpu, shift } = route;
    const { value: given = 0n } = transfer;
    const value = shift === 0n ? given : given << shift;
    const mask = transfer.value === undefined ? 0n : route.mask;
    const access: RegisterAccess = { transfer, line, serial, wait, register, def, cpu, mask, value };
    if (transfer.error && !shadow.run.isScript && isFailedProbe(access)) return;
    if (isOwn && transfer.kind === 'write') hooks.write(access);
    if (transfer.error) {
      if (!isOwn) return;
      if (transfer.kind === 'write') register.refusedWrite = access;
      else register.isUnreadable = true;
      this.failedOrUnknown(access);
    } else if (transfer.kind === 'write') this.write(access, isOwn);
    // Another owner's reads are ignored, because the software cannot know their values.
    else if (isOwn) this.read(access);
    else register.foreignRead = { value, mask };
  }

  private failedOrUnknown(step: TraceStep | RegisterAccess): void {
    const { transfer } = step;
    this.hooks.failedOrUnknown(step);
    if (!transfer.error) return;
    const cpu = 'cpu' in transfer ? this.shadow.cpu(transfer.cpu) : undefined;
    // Probing for a register or a device that may not exist is routine, and excuses nothing that follows.
    if ('def' in step && step.def.erratum === undefined) this.shadow.failures++;
    if (cpu && (transfer.error === 'ENOENT' || transfer.error === 'ENXIO')) this.shadow.lostCpus.add(cpu.id);
  }

  private read(access: RegisterAccess): void {
    const { register, value, mask } = access;
    const { counter } = register;
    if (counter) {
      this.freezes.beforeCountRead(counter, access);
      this.periods.noteRead(counter);
      this.hooks.countRead(counter, access);
      if (counter.enabled) counter.enabled.wasRead = true;
      register.observe(value, mask);
      // A read of the even counter of a merge pair also shows the odd count.
      if (mask !== 0n && isMerged(counter))
        partnerOf(counter).count.learn(value >> BigInt(counter.box.unit.width), upperMask(counter));
    } else {
      this.hooks.read(access);
      if (!isNoResponse(access)) this.freezes.noteRead(access);
    }
    register.wasSaved ||= register.touched === 0n;
    register.lastRead = access;
    register.isUnreadable = false;
  }

  private write(access: RegisterAccess, isOwn: boolean): void {
    const { register, def, cpu } = access;
    const { box } = register;
    for (const effect of effectsOfWrite(this.shadow.roles, def, access.value)) {
      const target = effect.def === register.def ? register : this.shadow.register(effect.def, cpu);
      // In PCI space, one access writes only half of a wide register.
      const mask = target === register ? effect.mask & access.mask : effect.mask;
      if (target.counter) this.load(target.counter, effect.value, mask, access);
      else if (!isOwn) this.periods.observeChange(target, effect.value, mask, access);
      else {
        target.touched |= mask;
        this.periods.write(target, effect.value, mask, access);
      }
    }
    if (!isOwn) {
      register.foreignWrite = access;
      return;
    }
    register.lastWrite = access;
    register.refusedWrite = undefined;
    register.isUnreadable = false;
    if (isUpperHalf(access)) register.upperWrite = access;
    if (box) box.firstWrite ??= access;
  }

  private load(counter: ShadowCounter, bits: bigint, mask: bigint, access: RegisterAccess): void {
    const { count, box } = counter;
    const partner = box.unit.pairing && partnerOf(counter);
    // The part of the count that this write leaves alone may have moved since it was last seen.
    const rest = access.def.space ? count : counter.index % 2 === 0 ? partner?.count : undefined;
    const held = rest && this.shadow.heldNow(rest);
    if (held !== undefined) rest?.learn(held, lowBits(64) & (rest === count ? ~mask : -1n));
    const value = withBits(count.value, bits, mask);
    if (access.transfer.agent === undefined) {
      this.hooks.loading(counter, value, access);
      counter.load = { access, value, ranWaits: counter.ranWaits };
      count.touched |= mask;
      if (counter.event?.interrupts || access.def.space) this.periods.recheck(counter);
      if (partner?.event?.interrupts && isMerged(partner)) this.periods.recheck(partner);
    }
    count.learn(bits, mask);
  }

  private interrupt(id: number): void {
    const { shadow } = this;
    const cpu = shadow.cpu(id);
    if (!cpu) return;
    if (shadow.run.spec.part.masksPmiOnDelivery) {
      // An NMI from another source does not mask the entry. Only a running model can tell the two kinds apart.
      const entry = shadow.register(apicCounterEntry, cpu);
      entry.learn(shadow.heldNow(entry) ?? masked.mask, masked.mask);
    }
    this.hooks.interrupt(id);
  }
}

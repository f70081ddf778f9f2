/*
 * Takes the samples. A period ends in one of three ways: a counter raises a PMI, the timer of a clock event expires, or
 * the kernel counts an occurrence such as a page fault. All three lead to `overflow`, which writes the record, sends
 * the signals, and throttles or disables the event.
 */
import { cached, present } from '../../../../base/collections';
import type { Timer } from '../../../../base/timer-queue';
import { longs } from '../../abi/bytes';
import { perfTrap } from '../../abi/siginfo';
import { kernelSymbols } from '../../procfs/kallsyms';
import type { Kernel } from '../../subsystem';
import { readFormats, sampleTypes } from '../attr';
import type { BranchStacks } from '../branches/branch-stacks';
import type { GroupScheduler } from '../counters/group-scheduler';
import type { Occurrence, PerfEvent } from '../event';
import { withBranchFacts } from '../precise/pebs-branches';
import { formatValues } from '../read-format';
import type { PerfSettings } from '../settings';
import { after } from '../timer';
import { type RecordOrigin, recordTypes, writeRecord } from './records';
import type { EndedPeriod } from './sample-details';
import { type SamplePeriod, TICK_NS } from './sample-period';
import { sampleFields, sampleMisc, type SampleFacts } from './sample-record';

type SamplePlace = Pick<SampleFacts, 'cpu' | 'task' | 'kernelIp' | 'address' | 'details'>;

const excludes = ({ attr }: PerfEvent, { kernelIp }: SamplePlace): boolean =>
  kernelIp === undefined ? attr.excludeUser : attr.excludeKernel;

export class Sampler {
  /** The sampling events that are running now. */
  readonly running = new Set<PerfEvent>();
  private readonly clockTimers = new Map<PerfEvent, Timer>();
  /** The events that the next tick must adjust or unthrottle. */
  private readonly ticking = new Set<PerfEvent>();
  private readonly recentInterrupts = new WeakMap<PerfEvent, { window: bigint; count: number }>();
  private isTickSet = false;

  constructor(
    private readonly kernel: Kernel,
    private readonly scheduler: GroupScheduler,
    private readonly settings: PerfSettings,
    branches: BranchStacks,
  ) {
    kernel.machine.bus.pmi.subscribe(({ cpu }) => {
      const ended = scheduler.handlePmi(cpu).map((each) => withBranchFacts(kernel, branches, cpu, each));
      this.take(cpu, branches.finishPmi(cpu, ended));
    });
  }

  /** Takes the samples that an interrupt handler has found on a CPU. */
  take(cpu: number, ended: readonly EndedPeriod[]): void {
    for (const { event, period, details } of ended)
      this.interrupt(event, period, { details, ...this.placeOf(event, cpu) });
  }

  /** Called when a sampling event has started or stopped running, or has a new period. */
  moved(event: PerfEvent): void {
    const { runningOn: cpu, period } = event;
    this.clockTimers.get(event)?.cancel();
    this.clockTimers.delete(event);
    if (cpu === undefined || !period) return void this.running.delete(event);
    this.running.add(event);
    if (period.frequency !== undefined) this.awaitTick(event);
    if (!event.isClock || event.isThrottled) return;
    event.account();
    const expire = (): void => {
      const [length, place] = [present(event.endPeriod()), this.placeOf(event, cpu)];
      const isExcluded = excludes(event, place) || (event.attr.excludeIdle && !place.task);
      if (!isExcluded) this.interrupt(event, length, place);
      this.moved(event);
    };
    this.clockTimers.set(event, after(this.kernel.machine, period.remaining(), expire));
  }

  changePeriod(event: PerfEvent, wanted: SamplePeriod): void {
    event.account();
    this.scheduler.restart(event, () => event.period?.change(wanted));
    this.moved(event);
  }

  /** Counts occurrences in those of `events` that count them. A sampling event takes each one on its own. */
  count(events: readonly PerfEvent[], kind: Occurrence, place: SamplePlace, occurrences = 1): void {
    for (const event of events) {
      const { source, attr, period } = event;
      if (source.pmu || source.counts !== kind || !event.isRunning || excludes(event, place)) continue;
      if (!period) event.add(BigInt(occurrences));
      // As in Linux, an event whose samples carry their period is sampled every time, unless it has a frequency.
      const isEveryTime = attr.sampleType & sampleTypes.period && !attr.frequency;
      for (let index = 0; period && index < occurrences && event.state === 'on'; index++) {
        event.add(1n);
        const length = isEveryTime ? 1n : event.endPeriod();
        if (length !== undefined) this.overflow(event, length, place);
      }
    }
  }

  /** A workload file does not say where a task is, so its samples are in user mode unless the event excludes that. */
  private placeOf({ target, attr }: PerfEvent, cpu: number): SamplePlace {
    const running = this.kernel.runningOn(cpu);
    const task = target.task ?? running.task;
    const isInKernel = running.ring ? running.ring === 'kernel' : task ? attr.excludeUser : !attr.excludeKernel;
    const kernelIp = task ? kernelSymbols.do_syscall_64 : kernelSymbols.default_idle;
    return { cpu, task, kernelIp: isInKernel ? kernelIp : undefined, address: 0n };
  }

  /** An event that interrupts too often is throttled: it stops until the next tick. */
  private interrupt(event: PerfEvent, period: bigint, place: SamplePlace): void {
    const { samples, windowNs } = this.settings.throttleLimit;
    const window = this.kernel.machine.registers.clock.nowNs() / windowNs;
    const seen = cached(this.recentInterrupts, event, () => ({ window, count: 0 }));
    [seen.count, seen.window] = [seen.window === window ? seen.count + 1 : 1, window];
    if (seen.count > 1 && seen.count >= samples) this.throttle(event, true, place);
    this.overflow(event, period, place);
  }

  private overflow(event: PerfEvent, period: bigint, place: SamplePlace): void {
    const { kernel, scheduler } = this;
    const { attr, output } = event;
    const values = (): Buffer => {
      const members = attr.readFormat & readFormats.group ? event.group : [event];
      scheduler.refresh(members);
      return formatValues(
        attr.readFormat,
        members.map((member) => ({ ...member.own, event: member })),
      );
    };
    if (output.buffer) {
      const fields = sampleFields(event, { period, timeNs: kernel.clockNs(attr.clock), values, ...place });
      const isWritten = writeRecord(kernel, event, place, [recordTypes.sample, sampleMisc(place)], fields);
      if (isWritten && !attr.watermark) output.buffer.countSample(attr.wakeup);
    }
    const isLast = event.overflowsLeft > 0 && --event.overflowsLeft === 0;
    if (isLast) scheduler.change([event], () => (event.state = 'off'));
    const address = attr.sampleType & sampleTypes.address ? (place.details?.address ?? place.address) : 0n;
    if (attr.sigtrap && !excludes(event, place)) place.task?.signal(perfTrap(address, attr.signalData, attr.type));
    output.signalOwner?.(isLast ? 'hangUp' : 'readable');
  }

  private throttle(event: PerfEvent, isThrottled: boolean, origin: RecordOrigin): void {
    const { kernel } = this;
    const type = isThrottled ? recordTypes.throttle : recordTypes.unthrottle;
    writeRecord(kernel, event, origin, [type], [longs(kernel.clockNs(event.attr.clock), event.id, event.streamId)]);
    this.scheduler.restart(event, () => (event.isThrottled = isThrottled));
    if (isThrottled) this.awaitTick(event);
    else this.moved(event);
  }

  private awaitTick(event: PerfEvent): void {
    const { machine } = this.kernel;
    this.ticking.add(event);
    if (this.isTickSet) return;
    this.isTickSet = true;
    after(machine, TICK_NS - (machine.registers.clock.nowNs() % TICK_NS), () => this.tick());
  }

  private tick(): void {
    const events = [...this.ticking].filter(({ state }) => state !== 'ended');
    this.ticking.clear();
    this.isTickSet = false;
    for (const event of events) {
      const { own, period, target } = event;
      if (event.isThrottled)
        this.throttle(event, false, { task: target.task, cpu: target.task?.cpu ?? target.cpu ?? 0 });
      if (!event.isRunning || period?.frequency === undefined) continue;
      this.scheduler.refresh([event]);
      if (period.tick(own.count, own.runningNs)) this.changePeriod(event, period);
      this.awaitTick(event);
    }
  }
}

import { Errno } from '../abi/errno';
import { longs } from '../abi/bytes';
import { PAGE_BYTES } from '../abi/flags';
import type { Kernel } from '../subsystem';
import type { Task } from '../task';
import type { Mapping, Readiness, SharedMemory, VirtualFile } from '../virtual-file';
import { readAttr } from './attr';
import type { PerfContexts } from './contexts';
import { periodRefusal } from './encode';
import type { PerfEvent } from './event';
import type { EventInitializer } from './event-init';
import { formatValues, readSize } from './read-format';
import { regionNs, type RegionPadding } from './region-padding';
import { RingBuffer } from './sampling/ring-buffer';
import { SamplePeriod } from './sampling/sample-period';
import type { Sampler } from './sampling/sampler';
import { type PerfSettings, rdpmcModes } from './settings';
import { UserPage } from './user-page';

const requests = {
  enable: 0x2400,
  disable: 0x2401,
  refresh: 0x2402,
  reset: 0x2403,
  period: 0x4008_2404,
  setOutput: 0x2405,
  setFilter: 0x4008_2406,
  id: 0x8008_2407,
  setBpf: 0x4004_2408,
  pauseOutput: 0x4004_2409,
  queryBpf: 0xc008_240a,
  modifyAttributes: 0x4008_240b,
};
/** These requests are for tracepoints and BPF programs, which need a real kernel. */
const FOR_TRACEPOINTS = [requests.setFilter, requests.setBpf, requests.queryBpf];
const WHOLE_GROUP = 1n;

const asInt = (argument: bigint): number => Number(BigInt.asIntN(32, argument));

/** The perf subsystem's state, which all event files share. */
export interface PerfState {
  readonly kernel: Kernel;
  readonly initializer: EventInitializer;
  readonly settings: PerfSettings;
  readonly contexts: PerfContexts;
  readonly sampler: Sampler;
  readonly padding: RegionPadding;
  readonly openFiles: Set<EventFile>;
  /** Throws EBADF if the descriptor is not a perf event. */
  fileAt(task: Task, descriptor: number): EventFile;
}

/** The file that `perf_event_open` returns. */
export class EventFile implements VirtualFile {
  readonly name = 'anon_inode:[perf_event]';
  /** The processes that may use RDPMC because they have mapped this file. */
  readonly mappedBy = new Set<number>();
  private readonly allowsRdpmc: boolean;
  /** The ring buffer in this file's own mapping. After SET_OUTPUT, the event writes to another file's. */
  private mapped: RingBuffer | undefined;

  /** `owner` is the task that opened the event. */
  constructor(
    private readonly perf: PerfState,
    readonly event: PerfEvent,
    readonly owner: Task,
  ) {
    this.allowsRdpmc = event.source.pmu?.kind === 'core' && perf.settings.rdpmc.value !== rdpmcModes.never;
    event.output.signalOwner = (reason) => perf.kernel.signalOwner(this, reason);
    event.output.onEnd = this.wake;
  }

  read(_task: Task, bytes: number): Uint8Array {
    const { event, perf } = this;
    const { readFormat } = event.attr;
    if (event.state === 'error') return new Uint8Array();
    if (bytes < readSize(readFormat, event.group.length)) throw new Errno('ENOSPC');
    perf.padding.end(readFormat & 8n ? event.group : [event]);
    perf.padding.begin(readFormat & 8n ? event.group : [event], regionNs.afterRead);
    return formatValues(readFormat, perf.contexts.valuesOf(event));
  }

  /** As in Linux, an event hangs up if it has no ring buffer, or if all the tasks that it counted have exited. */
  poll(): Readiness {
    const { state, children, output } = this.event;
    if (!output.buffer || (state === 'ended' && children.size === 0)) return 'hungUp';
    return output.buffer.isReadable ? 'readable' : 'waiting';
  }

  /** A wake-up is reported once, however much is left in the buffer. */
  polled(): void {
    const { buffer } = this.event.output;
    if (!buffer?.isReadable) return;
    buffer.isReadable = false;
    for (const wake of buffer.waiters) wake();
  }

  ioctl(task: Task, request: number, argument: bigint): number {
    const { event, perf } = this;
    const { contexts, padding } = perf;
    const named = argument & WHOLE_GROUP ? event.group : [event];
    const withChildren = named.flatMap(({ withChildren: family }) => family);
    switch (request >>> 0) {
      case requests.enable:
        contexts.enable(withChildren);
        padding.begin(event.group, regionNs.afterEnable);
        break;
      case requests.disable:
        padding.end(named);
        contexts.disable(withChildren);
        break;
      case requests.reset:
        contexts.reset(withChildren);
        padding.begin(named, regionNs.afterRead);
        break;
      case requests.refresh:
        if (event.attr.inherit || !event.period) throw new Errno('EINVAL');
        event.overflowsLeft += asInt(argument);
        contexts.enable([event]);
        break;
      case requests.period:
        this.setPeriod(task.read(argument, 8).readBigUInt64LE());
        break;
      case requests.id:
        task.write(argument, longs(event.id));
        break;
      case requests.setOutput:
        this.setOutput(BigInt.asIntN(64, argument) === -1n ? undefined : perf.fileAt(task, asInt(argument)));
        break;
      case requests.pauseOutput:
        if (!event.output.buffer?.dataBytes) throw new Errno('EINVAL');
        event.output.buffer.isPaused = argument !== 0n;
        break;
      case requests.modifyAttributes:
        // Linux has given a clock event the type of a PMU of its own.
        throw new Errno(readAttr(task, argument).type === event.attr.type && !event.isClock ? 'EOPNOTSUPP' : 'EINVAL');
      default:
        throw new Errno(FOR_TRACEPOINTS.includes(request >>> 0) ? 'EINVAL' : 'ENOTTY');
    }
    return 0;
  }

  /** A mapping is the user page, and then 2^n pages of ring buffer or none. */
  mmap(task: Task, { bytes, offset, shared, writable }: Mapping, memory: SharedMemory): void {
    const { event, perf } = this;
    const { attr, output } = event;
    const dataPages = Math.ceil(bytes / PAGE_BYTES) - 1;
    const dataBytes = dataPages * PAGE_BYTES;
    const isBadSize = (dataPages & (dataPages - 1)) !== 0 || dataBytes !== (this.mapped?.dataBytes ?? dataBytes);
    const hasManyWriters = attr.inherit && event.target.cpu === undefined;
    if (hasManyWriters || !shared || offset !== 0n || isBadSize || output.buffer !== this.mapped)
      throw new Errno('EINVAL');
    if (!this.mapped) {
      const add = (sum: number, { mapped }: EventFile): number => sum + (mapped ? mapped.dataBytes + PAGE_BYTES : 0);
      perf.settings.checkLockedMemory(() => [...perf.openFiles].reduce(add, bytes));
      this.mapped = new RingBuffer(memory, dataBytes, !writable, attr.watermark ? attr.wakeup : 0);
      this.attach(this.mapped);
      const page = new UserPage(perf.kernel, event, memory, this.allowsRdpmc);
      (event.onChange = () => page.update())();
    }
    if (this.allowsRdpmc) this.mappedBy.add(task.pid);
  }

  /** The ring buffer goes with the last mapping, also for the events that were redirected to it. */
  unmapped(): void {
    const { mapped, event, perf } = this;
    [this.mapped, event.onChange] = [undefined, undefined];
    this.mappedBy.clear();
    if (mapped) for (const file of perf.openFiles) if (file.event.output.buffer === mapped) file.attach(undefined);
  }

  release(): void {
    this.unmapped();
    this.attach(undefined);
    this.perf.openFiles.delete(this);
    this.perf.contexts.close(this.event);
  }

  /** Sends this event's records to the ring buffer of another file, or nowhere. */
  setOutput(other: EventFile | undefined): void {
    const { attr, target } = this.event;
    const differs = (theirs: PerfEvent): boolean =>
      theirs.target.cpu !== target.cpu ||
      (target.cpu === undefined && theirs.target.task !== target.task) ||
      theirs.attr.clock !== attr.clock ||
      theirs.attr.writeBackward !== attr.writeBackward;
    const buffer = other?.event.output.buffer;
    if (this.mapped || other === this || (other && (!buffer || differs(other.event)))) throw new Errno('EINVAL');
    this.attach(buffer);
  }

  private readonly wake = (): void => this.perf.kernel.wake(this);

  private attach(buffer: RingBuffer | undefined): void {
    const { output } = this.event;
    output.buffer?.waiters.delete(this.wake);
    output.buffer = buffer;
    buffer?.waiters.add(this.wake);
    this.wake();
  }

  private setPeriod(samplePeriod: bigint): void {
    const { event, perf } = this;
    // Linux has turned a clock's frequency into a period.
    const attr = { ...event.attr, samplePeriod, frequency: event.attr.frequency && !event.isClock };
    perf.settings.checkPeriod(attr);
    const wanted = event.period && SamplePeriod.of(attr, event.isClock);
    const { source } = event;
    if (!wanted || (source.pmu && periodRefusal(perf.kernel.machine.spec.part, attr, source.spec)))
      throw new Errno('EINVAL');
    perf.sampler.changePeriod(event, wanted);
  }
}

import { present } from '../../../base/collections';
import { longs } from '../abi/bytes';
import { Errno } from '../abi/errno';
import { PAGE_BYTES } from '../abi/flags';
import type { Kernel } from '../subsystem';
import type { Task } from '../task';
import type { Mapping, SharedMemory, VirtualFile } from '../virtual-file';
import { readAttr, readFormats } from './attr';
import type { PerfContexts } from './contexts';
import type { PerfEvent } from './event';
import type { EventInitializer } from './event-init';
import { formatValues, readSize } from './read-format';
import { regionNs, type RegionPadding } from './region-padding';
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
/** These requests are for sampling events and tracepoints, so a counting event refuses them. */
const NOT_FOR_COUNTING = [requests.refresh, requests.period, requests.setFilter, requests.setBpf, requests.queryBpf];
const WHOLE_GROUP = 1n;

/** The perf subsystem's state, which all event files share. */
export interface PerfState {
  readonly kernel: Kernel;
  readonly initializer: EventInitializer;
  readonly settings: PerfSettings;
  readonly contexts: PerfContexts;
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
  private page: UserPage | undefined;

  /** `owner` is the task that opened the event. */
  constructor(
    private readonly perf: PerfState,
    readonly event: PerfEvent,
    readonly owner: Task,
  ) {
    this.allowsRdpmc = event.source.pmu?.kind === 'core' && perf.settings.rdpmc.value !== rdpmcModes.never;
  }

  read(_task: Task, bytes: number): Uint8Array {
    const { event, perf } = this;
    const { readFormat } = event.attr;
    if (event.state === 'error') return new Uint8Array();
    if (bytes < readSize(readFormat, event.group.length)) throw new Errno('ENOSPC');
    const members = readFormat & readFormats.group ? event.group : [event];
    perf.padding.end(members);
    perf.padding.begin(members, regionNs.afterRead);
    const totals = perf.contexts.totals(members);
    return formatValues(
      readFormat,
      members.map((member, index) => ({ ...present(totals[index]), id: member.id })),
    );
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
        return 0;
      case requests.disable:
        padding.end(named);
        contexts.disable(withChildren);
        return 0;
      case requests.reset:
        contexts.reset(withChildren);
        padding.begin(named, regionNs.afterRead);
        return 0;
      case requests.id:
        task.write(argument, longs(event.id));
        return 0;
      case requests.setOutput:
        return this.setOutput(task, Number(BigInt.asIntN(32, argument)));
      case requests.pauseOutput:
        if (!this.page?.dataBytes) throw new Errno('EINVAL');
        return 0;
      case requests.modifyAttributes:
        throw new Errno(readAttr(task, argument).type === event.attr.type ? 'EOPNOTSUPP' : 'EINVAL');
      default:
        throw new Errno(NOT_FOR_COUNTING.includes(request >>> 0) ? 'EINVAL' : 'ENOTTY');
    }
  }

  /** A mapping is the user page, and then 2^n pages of ring buffer or none. The buffer stays empty. */
  mmap(task: Task, { bytes, offset, shared }: Mapping, memory: SharedMemory): void {
    const { event, perf } = this;
    const dataPages = Math.ceil(bytes / PAGE_BYTES) - 1;
    const dataBytes = dataPages * PAGE_BYTES;
    const isBadSize = (dataPages & (dataPages - 1)) !== 0 || dataBytes !== (this.page?.dataBytes ?? dataBytes);
    const hasManyWriters = event.attr.inherit && event.target.cpu === undefined;
    if (hasManyWriters || !shared || offset !== 0n || isBadSize) throw new Errno('EINVAL');
    const page = (this.page ??= new UserPage(perf.kernel.machine, event, memory, this.allowsRdpmc, dataBytes));
    event.onChange = () => page.update();
    perf.contexts.totals([event]);
    if (this.allowsRdpmc) this.mappedBy.add(task.pid);
  }

  release(): void {
    this.event.onChange = undefined;
    this.perf.openFiles.delete(this);
    this.perf.contexts.close(this.event);
  }

  /** No event writes records, so this only makes the checks that Linux makes before it redirects them. */
  private setOutput(task: Task, descriptor: number): number {
    const { event } = this;
    const other = descriptor === -1 ? undefined : this.perf.fileAt(task, descriptor);
    const isElsewhere = ({ target }: PerfEvent): boolean =>
      target.cpu !== event.target.cpu || (target.cpu === undefined && target.task !== event.target.task);
    if (this.page || (other && (!other.page || isElsewhere(other.event)))) throw new Errno('EINVAL');
    return 0;
  }
}

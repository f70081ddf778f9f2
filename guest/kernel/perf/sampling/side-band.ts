import { statSync } from 'node:fs';
import { lazy } from '../../../../base/collections';
import { ints, longs } from '../../abi/bytes';
import { mmapFlags } from '../../abi/flags';
import type { Kernel } from '../../subsystem';
import type { MemoryArea, Task } from '../../task';
import type { Attr } from '../attr';
import type { PerfContexts } from '../contexts';
import type { PerfEvent } from '../event';
import { formatValues } from '../read-format';
import { BUILD_ID_BYTES, buildIdOf } from './build-id';
import { miscBits, paddedText, type RecordOrigin, recordTypes, taskIds, writeRecord } from './records';

/** In the order of PERF_RECORD_NAMESPACES. The program cannot leave pmulab's namespaces. */
const NAMESPACES = ['net', 'uts', 'ipc', 'pid', 'user', 'mnt', 'cgroup'];

const namespaces = lazy(() =>
  NAMESPACES.map((name) => statSync(`/proc/self/ns/${name}`, { throwIfNoEntry: false })).flatMap((stats) => [
    stats?.dev ?? 0,
    stats?.ino ?? 0,
  ]),
);

const wantsTasks = (attr: Attr): boolean => attr.task || attr.comm || attr.mmap || attr.mmap2 || attr.mmapData;
const isCode = ({ protection }: MemoryArea): boolean => (protection & mmapFlags.execute) !== 0;

/** Writes the records that are not samples, from which a profiler learns of tasks and of what their addresses mean. */
export class SideBand {
  private readonly parentPids = new WeakMap<Task, number>();

  constructor(
    private readonly kernel: Kernel,
    private readonly contexts: PerfContexts,
  ) {}

  started(task: Task, parent: Task): void {
    this.parentPids.set(task, task.pid === parent.pid ? (this.parentPids.get(parent) ?? 0) : parent.pid);
    for (const event of this.listeners(parent, wantsTasks))
      this.write(event, parent, [recordTypes.fork], this.taskFields(event, task, parent));
    for (const event of this.listeners(parent, (attr) => attr.namespaces))
      this.write(event, parent, [recordTypes.namespaces], [taskIds(task), longs(NAMESPACES.length, ...namespaces())]);
  }

  /** Call this while the task still has its events. */
  ended(task: Task): void {
    const pid = this.parentPids.get(task) ?? 0;
    for (const event of this.listeners(task, wantsTasks))
      this.write(event, task, [recordTypes.exit], this.taskFields(event, task, { pid, tid: pid }));
    for (const event of this.contexts.of(task).filter(({ attr, parent }) => parent && attr.inheritStat)) {
      const values = formatValues(event.attr.readFormat, this.contexts.valuesOf(event));
      this.write(event, task, [recordTypes.read], [taskIds(task), values]);
    }
  }

  /** `caller` has given `task` a new name, or has executed a program. */
  renamed(caller: Task, task: Task, byExec: boolean): void {
    const name = lazy(() => paddedText(task.name()));
    for (const event of this.listeners(caller, (attr) => attr.comm))
      this.write(event, caller, [recordTypes.comm, byExec ? miscBits.exec : 0], [taskIds(task), name()]);
  }

  mappingListeners(task: Task, isCode: boolean): PerfEvent[] {
    return this.listeners(task, (attr) => (isCode ? attr.mmap || attr.mmap2 : attr.mmapData));
  }

  mapped(task: Task, areas: readonly MemoryArea[]): void {
    for (const area of areas)
      for (const event of this.mappingListeners(task, isCode(area))) this.writeMapping(event, task, area);
  }

  /** The origin's task has left its CPU to `other`, or has got it from `other`. An idle CPU has no task. */
  switched(origin: RecordOrigin, other: Task | undefined, misc: number, includesOwn = true): void {
    for (const event of this.listeners(
      includesOwn ? origin.task : undefined,
      (attr) => attr.contextSwitch,
      origin.cpu,
    )) {
      const [type, fields] = event.target.task
        ? [recordTypes.switch, []]
        : [recordTypes.switchCpuWide, [taskIds(other)]];
      writeRecord(this.kernel, event, origin, [type, misc], fields);
    }
  }

  private writeMapping(event: PerfEvent, task: Task, area: MemoryArea): void {
    const { start, end, offset, path, device, inode, protection, isShared } = area;
    const misc = miscBits.user | (isCode(area) ? 0 : miscBits.data);
    const [place, name] = [[taskIds(task), longs(start, end - start, offset)], paddedText(path || '//anon')];
    if (!event.attr.mmap2) return this.write(event, task, [recordTypes.mmap, misc], [...place, name]);
    const buildId = event.attr.buildId && inode !== 0n ? buildIdOf(path) : undefined;
    const file = buildId
      ? [ints(buildId.length), Buffer.concat([buildId], BUILD_ID_BYTES)]
      : [ints(...device), longs(inode, 0)];
    const modes = ints(protection, isShared ? mmapFlags.shared : mmapFlags.isPrivate);
    this.write(
      event,
      task,
      [recordTypes.mmap2, misc | (buildId ? miscBits.buildId : 0)],
      [...place, ...file, modes, name],
    );
  }

  private taskFields({ attr }: PerfEvent, task: Task, parent: Pick<Task, 'pid' | 'tid'>): Buffer[] {
    return [ints(task.pid, parent.pid, task.tid, parent.tid), longs(this.kernel.clockNs(attr.clock))];
  }

  /** The enabled events of a task and of its CPU that ask for a kind of record. They need not be on a counter. */
  private listeners(task: Task | undefined, wants: (attr: Attr) => boolean, cpu = task?.cpu): PerfEvent[] {
    return [...this.contexts.of(cpu), ...this.contexts.of(task)].filter(
      ({ attr, state, target, output }) =>
        output.buffer && state === 'on' && (target.cpu ?? cpu) === cpu && wants(attr),
    );
  }

  private write(event: PerfEvent, task: Task, header: readonly [number, number?], fields: readonly Buffer[]): void {
    writeRecord(this.kernel, event, { task, cpu: task.cpu }, header, fields);
  }
}

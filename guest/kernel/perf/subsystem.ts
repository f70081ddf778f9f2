import { Errno } from '../abi/errno';
import type { Kernel, Subsystem, SyscallArgs, SyscallResult } from '../subsystem';
import type { Task } from '../task';
import { PerfContexts } from './contexts';
import type { PerfEvent } from './event';
import { EventFile, type PerfState } from './event-file';
import { EventInitializer } from './event-init';
import { GroupScheduler } from './group-scheduler';
import { checkOpen } from './open';
import { findPmus } from './pmus';
import { regionNs, RegionPadding } from './region-padding';
import { type PerfOptions, PerfSettings, rdpmcModes } from './settings';
import { perfFiles } from './sysfs';

const prctlOptions = { disableEvents: 31n, enableEvents: 32n };

/** Linux's `perf_event_open` and its files. pmulab's driver does the work of the kernel's PMU drivers. */
export function perfSubsystem(kernel: Kernel, options: PerfOptions = {}): Subsystem {
  const { machine } = kernel;
  const settings = new PerfSettings(options, machine.spec.online.length);
  const pmus = findPmus(machine);
  const contexts = new PerfContexts(machine, new GroupScheduler(machine, settings));
  const padding = new RegionPadding(kernel);
  const openFiles = new Set<EventFile>();
  const fileAt = (task: Task, descriptor: number): EventFile => {
    const file = kernel.fileAt(task, descriptor);
    if (!(file instanceof EventFile)) throw new Errno('EBADF');
    return file;
  };
  const initializer = new EventInitializer(machine, pmus, settings);
  const perf: PerfState = { kernel, settings, initializer, contexts, padding, openFiles, fileAt };

  const openedOn = (task: Task): PerfEvent[] => contexts.of(task).filter(({ parent }) => !parent);

  const open = (task: Task, args: SyscallArgs): SyscallResult => {
    const { attr, source, target, leader, closeOnExec } = checkOpen(perf, task, args);
    const event = contexts.open(attr, source, target, leader);
    const file = new EventFile(perf, event, task);
    openFiles.add(file);
    padding.begin([event], regionNs.afterEnable);
    return { open: file, closeOnExec };
  };

  /** These two prctl options act on the events that the caller has opened, whichever tasks those events count. */
  const prctl = (task: Task, [argument]: SyscallArgs): SyscallResult => {
    const option = BigInt.asIntN(32, argument);
    if (option !== prctlOptions.enableEvents && option !== prctlOptions.disableEvents) return undefined;
    const owned = [...openFiles].filter(({ owner }) => owner === task).flatMap(({ event }) => event.withChildren);
    if (option === prctlOptions.enableEvents) {
      contexts.enable(owned);
      padding.begin(owned, regionNs.afterEnable);
    } else {
      padding.end(owned);
      contexts.disable(owned);
    }
    return 0;
  };

  return {
    files: perfFiles(machine, pmus, settings),
    calls: { perf_event_open: open, prctl },
    started: (task, parent) => parent && contexts.started(task, parent),
    executed(task) {
      for (const file of openFiles) file.mappedBy.delete(task.pid);
      const waiting = openedOn(task).filter(({ awaitsExec }) => awaitsExec);
      padding.begin(waiting, regionNs.afterEnable);
      contexts.executed(task);
    },
    moved: (task) => contexts.moved(task),
    switched: (task) => contexts.switched(task),
    ended(task) {
      padding.end(openedOn(task));
      contexts.ended(task);
    },
    allowsRdpmc(task) {
      const mapped = [...openFiles].filter(({ mappedBy }) => mappedBy.has(task.pid));
      padding.end(mapped.map(({ event }) => event));
      const mode = settings.rdpmc.value;
      return mode === rdpmcModes.always || (mode === rdpmcModes.whileMapped && mapped.length > 0);
    },
  };
}

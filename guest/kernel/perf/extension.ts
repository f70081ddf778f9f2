import { calls } from '../../exec/call-numbers';
import { Errno } from '../errno';
import type { Answer, Arguments, Extension, Kernel, Task } from '../extension';
import { Dispatcher } from './dispatcher';
import type { PerfEvent } from './event';
import { EventFile, type FileContext } from './event-file';
import { Events } from './events';
import { checkOpen, type OpenContext } from './open';
import { findPmus } from './pmus';
import { regionNs, Regions } from './regions';
import { type PerfOptions, rdpmcModes, Settings } from './settings';
import { Sources } from './sources';
import { perfFiles } from './sysfs';

const prctlOptions = { disableEvents: 31n, enableEvents: 32n };

/** Linux's `perf_event_open` and its files, with our driver in the kernel's place. */
export function perfExtension(kernel: Kernel, options: PerfOptions = {}): Extension {
  const { machine } = kernel;
  const settings = new Settings(options, machine.spec.online.length);
  const pmus = findPmus(machine);
  const events = new Events(machine, new Dispatcher(machine, settings));
  const regions = new Regions(kernel);
  const openFiles = new Set<EventFile>();
  const fileAt = (task: Task, descriptor: number): EventFile => {
    const file = kernel.fileAt(task, descriptor);
    if (!(file instanceof EventFile)) throw new Errno('EBADF');
    return file;
  };
  const sources = new Sources(machine, pmus, settings);
  const context: FileContext & OpenContext = { kernel, machine, settings, sources, events, regions, openFiles, fileAt };

  const openedOn = (task: Task): PerfEvent[] => events.of(task).filter(({ parent }) => !parent);

  const open = (task: Task, args: Arguments): Answer => {
    const { attr, source, target, leader, closeOnExec } = checkOpen(context, task, args);
    const event = events.open(attr, source, target, leader);
    const file = new EventFile(context, event, task);
    openFiles.add(file);
    regions.begin([event], regionNs.afterEnable);
    return { open: file, closeOnExec };
  };

  /** These two act on the events that the caller has opened, whichever tasks they count. */
  const prctl = (task: Task, [argument]: Arguments): Answer => {
    const option = BigInt.asIntN(32, argument);
    if (option !== prctlOptions.enableEvents && option !== prctlOptions.disableEvents) return undefined;
    const owned = [...openFiles].filter(({ owner }) => owner === task).flatMap(({ event }) => event.family);
    if (option === prctlOptions.enableEvents) {
      events.enable(owned);
      regions.begin(owned, regionNs.afterEnable);
    } else {
      regions.end(owned);
      events.disable(owned);
    }
    return 0;
  };

  return {
    files: perfFiles(machine, pmus, settings),
    calls: { [calls.perf_event_open]: open, [calls.prctl]: prctl },
    started: (task, parent) => parent && events.started(task, parent),
    executed(task) {
      for (const file of openFiles) file.mappedBy.delete(task.pid);
      regions.begin(
        openedOn(task).filter(({ awaitsExec }) => awaitsExec),
        regionNs.afterEnable,
      );
      events.executed(task);
    },
    moved: (task) => events.moved(task),
    ended(task) {
      regions.end(openedOn(task));
      events.ended(task);
    },
    allowsRdpmc(task) {
      const mapped = [...openFiles].filter(({ mappedBy }) => mappedBy.has(task.pid));
      regions.end(mapped.map(({ event }) => event));
      const mode = settings.rdpmc.value;
      return mode === rdpmcModes.always || (mode === rdpmcModes.whileMapped && mapped.length > 0);
    },
  };
}

import type { SimulatedMachine } from '../../sim/machine';
import { makeFifos } from './build';
import type { Rule } from './call';
import { calls } from './call-numbers';
import type { Channel } from './channel/channel';
import { affinityRules } from './cpu/affinity';
import { Faults } from './cpu/faults';
import { Instructions } from './cpu/instructions';
import { Loader } from './cpu/loader';
import { Mmio } from './cpu/mmio';
import { ScanCache } from './cpu/scan-cache';
import { deviceFiles, nodeRules } from '../kernel/devices/devices';
import { Dispatch } from './dispatch';
import type { Extension, Kernel, Task, VirtualFile } from '../kernel/extension';
import { extensionRules } from './extensions';
import { descriptorRules } from './files/descriptor-calls';
import { FileSystem } from './files/file-system';
import { mapping } from './files/flags';
import { inquiryRules } from './files/inquiry-calls';
import { listingRules } from './files/listing';
import { openRules } from './files/open-calls';
import { pathRules } from './files/path-calls';
import { bootFiles, taskFiles } from './files/proc-files';
import { socketRules } from './files/socket-calls';
import { identityRules } from './identity';
import { linuxFiles } from '../kernel/linux/files';
import { Scratch } from './scratch';
import { Tasks } from './tasks';
import { ProgramClock } from './time/clock';
import { clockFiles, clockRules } from './time/clock-calls';
import { type Pace, RealPace, VirtualPace } from './time/pace';
import { SignalTimers } from './time/signal-timers';
import { Spins } from './time/spins';
import { timerFileRules } from './time/timer-files';
import { Waits } from './time/waits';
import type { User } from './user';

export interface KernelSettings {
  readonly user: User;
  /** The run's own folder. */
  readonly folder: string;
  readonly cache: string;
  readonly supervisor: string;
  readonly realTime: boolean;
  readonly extensions: readonly ((kernel: Kernel) => Extension)[];
}

/** All that the program meets in place of the host's kernel, put together. */
export class SimulatedKernel implements Kernel {
  readonly tasks: Tasks;
  readonly scratch = new Scratch();
  readonly files: FileSystem;
  readonly loader: Loader;
  readonly faults: Faults;
  readonly pace: Pace;
  readonly dispatch: Dispatch;
  private readonly clock: ProgramClock;
  private readonly spins = new Spins();
  private readonly extensions: readonly Extension[];

  constructor(
    readonly machine: SimulatedMachine,
    readonly channel: Channel,
    private readonly settings: KernelSettings,
  ) {
    const { folder, user, cache, realTime } = settings;
    this.tasks = new Tasks(channel);
    this.clock = new ProgramClock(machine);
    this.pace = realTime ? new RealPace(this.clock) : new VirtualPace(this.clock, this.spins, this.tasks);
    this.files = new FileSystem(folder, channel, user, machine.bus);
    this.loader = new Loader(channel, new ScanCache(cache));
    this.extensions = settings.extensions.map((make) => make(this));
    this.tasks.listeners.push(this.scratch, ...this.extensions);

    const { root, placeholders } = this.files;
    for (const files of [linuxFiles(machine), deviceFiles(machine, folder), bootFiles()]) root.add(files);
    for (const { files = [] } of this.extensions) root.add(files);

    const allowsRdpmc = (task: Task): boolean => this.extensions.every((each) => each.allowsRdpmc?.(task) ?? true);
    const instructions = new Instructions(machine, channel, allowsRdpmc);
    this.faults = new Faults(channel, this.scratch, instructions, new Mmio(channel, placeholders));
    this.dispatch = new Dispatch(channel, this.scratch, [
      ...this.fileRules(),
      ...(realTime ? [] : this.startVirtualTime()),
      ...this.extensions.flatMap((extension) => extensionRules(extension, placeholders)),
      ...affinityRules(this.tasks, machine),
      ...identityRules(user, channel),
    ]);
  }

  task(tid: number): Task | undefined {
    return this.tasks.get(tid);
  }

  fileAt({ tid }: Task, descriptor: number): VirtualFile | undefined {
    const { placeholders } = this.files;
    const file = placeholders.at(this.channel.readLink(`/proc/${tid}/fd/${descriptor}`) ?? '');
    return file && placeholders.isAnonymous(file) ? (file as VirtualFile) : undefined;
  }

  spend(ns: bigint): void {
    this.clock.advanceBy(ns);
  }

  close(): void {
    for (const { tid } of this.tasks.all()) this.tasks.end(tid);
    this.files.placeholders.releaseAll();
    for (const extension of this.extensions) extension.close?.();
  }

  private fileRules(): Rule[] {
    const { files } = this;
    return [
      { call: calls.mmap, when: [3, BigInt(mapping.anonymous)], serve: 'host' },
      ...this.loader.rules(),
      ...nodeRules(this.machine),
      ...descriptorRules(files.placeholders),
      ...openRules(files, taskFiles(this.tasks, this.machine.spec)),
      ...[inquiryRules, listingRules, pathRules, socketRules].flatMap((rulesOf) => rulesOf(files)),
    ];
  }

  private startVirtualTime(): Rule[] {
    const { clock, spins, channel, files } = this;
    const [waits, timers] = [new Waits(clock, channel), new SignalTimers(clock, channel)];
    this.tasks.listeners.push(waits, timers);
    files.root.add(clockFiles(clock, spins));
    spins.watch(this.machine.traffic);
    return [
      ...clockRules(clock),
      ...waits.rules(),
      ...timers.rules(),
      ...timerFileRules(clock, files.placeholders, (path) => makeFifos(this.settings.supervisor, path)),
    ];
  }
}

import type { ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, fstatSync, readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { present } from '../../base/collections';
import { InputError } from '../../base/input/input-error';
import type { SimulatedMachine } from '../../sim';
import { ExecError } from '../exec/exec-error';
import { cacheFolder } from '../exec/setup/cache-folder';
import type { User } from '../exec/setup/user';
import { GuestAccesses } from './accesses';
import { pluginIn } from './build';
import { endOfLog, QemuOutput } from './console';
import { type GuestStreams, InitCalls, type InitListener, passOn } from './hypercalls';
import { findKernel } from './linux/kernel';
import { initramfsFor, kernelCommandLine } from './linux/setup';
import type { PluginSetup } from './protocol';
import { findQemu, icountShiftFor, MEMORY_BYTES, qemuFailure, type QemuSettings, startQemu } from './qemu';
import { PluginSession } from './session';
import { blockingPipe, namelessFile } from './tools';

export interface BootOptions extends InitListener {
  readonly kernel?: string | undefined;
  readonly qemu?: string | undefined;
  readonly command: readonly string[];
  readonly append?: string | undefined;
  readonly modules?: readonly string[] | undefined;
  readonly user: User;
  readonly streams: GuestStreams;
  /** Real time. Without it, only the time until the command starts is limited. */
  readonly timeoutNs?: bigint | undefined;
  /** Gets the kernel's log when the run ends, however it ends. */
  readonly onLog?: ((log: string) => void) | undefined;
  readonly onNotStarted?: (() => void) | undefined;
}

const FORWARDED: readonly NodeJS.Signals[] = ['SIGHUP', 'SIGINT', 'SIGQUIT', 'SIGTERM', 'SIGUSR1', 'SIGUSR2'];
const MOST_BOOT_NS = 600_000_000_000n;

class Interrupted extends Error {
  constructor(readonly signal: NodeJS.Signals) {
    super(signal);
  }
}

function isOnePlace({ output, error }: GuestStreams): boolean {
  const [first, second] = [fstatSync(output), fstatSync(error)];
  return first.dev === second.dev && first.ino === second.ino;
}

function refuseUnusable(isLinux: boolean, { command, modules = [] }: BootOptions): void {
  if (isLinux && command.length === 0) throw new InputError("give a command to run under Linux, after '--'");
  if (!isLinux && command.length + modules.length > 0)
    throw new InputError('a bare-metal image takes no command and no module; --append gives it a command line');
}

/** Boots a kernel on a machine from `machineToBoot`, and returns the exit status of its command or of the image. */
export async function boot(machine: SimulatedMachine, options: BootOptions): Promise<number> {
  const { spec } = machine;
  const { streams, append = '', modules = [], command } = options;
  const port = present(machine.port);
  const program = findQemu(options.qemu);
  const cache = cacheFolder();
  if (cache === undefined) throw new ExecError('boot needs a folder for its cache; set XDG_CACHE_HOME to one of yours');
  const kernel = findKernel(options.kernel, cache);
  const isLinux = kernel.modules !== undefined;
  refuseUnusable(isLinux, options);
  const accesses = new GuestAccesses(spec, port);
  const setup: PluginSetup = {
    nsPerStep: port.nsPerStep,
    tscPerNs: spec.timebase.megahertz('tsc') / 1000,
    icountShift: icountShiftFor(port.nsPerStep),
    sendsStack: false,
    apicIds: spec.online.map(({ apicId }) => apicId),
    regions: accesses.regions(MEMORY_BYTES),
  };
  const settings: QemuSettings = {
    spec,
    seed: BigInt(machine.options.seed ?? 1),
    icountShift: setup.icountShift,
    commandLine: isLinux ? kernelCommandLine(spec, accesses.pci.lastBus, append) : append,
    shareDevices: isLinux ? accesses.pci.freeDevices() : undefined,
  };
  const job = { command, modules, isOneStream: isOnePlace(streams) };
  const initramfs = kernel.modules === undefined ? undefined : initramfsFor(spec, job, kernel.modules, cache);
  const [console, messages] = [new QemuOutput(), new QemuOutput()];
  const [[requests, requestsOfQemu], [repliesOfQemu, replies]] = [blockingPipe(), blockingPipe()];
  const ofQemu = {
    requests: requestsOfQemu,
    replies: repliesOfQemu,
    plugin: namelessFile(readFileSync(pluginIn(cache))),
    image: namelessFile(readFileSync(kernel.image)),
    ...(initramfs && { initramfs: namelessFile(initramfs) }),
  };
  const child: ChildProcess = await startQemu(program, options.user, settings, {
    ...ofQemu,
    console: console.descriptor,
    messages: messages.descriptor,
  });
  const exited = once(child, 'exit');
  Object.values(ofQemu).forEach((each) => closeSync(each));
  const init = new InitCalls(streams, options, () => child.stdin?.write('\n'));
  const session = new PluginSession({ port, accesses, init, setup, requests, replies });
  let interruption: NodeJS.Signals | undefined;
  const onSignal = (signal: NodeJS.Signals): void => (init.hasStarted ? init.forward(signal) : void (interruption = signal));
  for (const signal of FORWARDED) process.on(signal, onSignal);
  const startNs = process.hrtime.bigint();
  const withLog = (what: string): ExecError =>
    new ExecError(isLinux ? `${what}. The kernel's log ends:\n${endOfLog(console.text())}` : what);
  try {
    await session.run(() => {
      if (!isLinux) passOn(streams.output, console.fresh());
      if (interruption) throw new Interrupted(interruption);
      const elapsedNs = process.hrtime.bigint() - startNs;
      if (elapsedNs > (options.timeoutNs ?? (isLinux && !init.hasStarted ? MOST_BOOT_NS : Infinity)))
        throw withLog('the guest did not finish in time');
    });
    if (init.couldNotRun) options.onNotStarted?.();
    if (init.status !== undefined) return init.status;
    const [code] = (await exited) as [number | null];
    if (!isLinux) passOn(streams.output, console.fresh());
    if (!session.hasStarted || code === null || messages.text()) throw qemuFailure(program, messages.text(), session.hasStarted);
    if (!isLinux && code % 2 === 1) return code >> 1;
    throw withLog(isLinux ? 'the kernel stopped before the command had finished' : 'the image reset the machine or turned it off');
  } catch (error) {
    if (error instanceof Interrupted) return 128 + constants.signals[error.signal];
    throw error;
  } finally {
    child.kill('SIGKILL');
    await exited;
    init.close();
    for (const signal of FORWARDED) process.off(signal, onSignal);
    options.onLog?.(console.text());
    [requests, replies, console.descriptor, messages.descriptor].forEach((each) => closeSync(each));
  }
}

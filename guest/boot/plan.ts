// Works out everything about a boot before QEMU starts, so that bad input is refused at once.
import { fstatSync, readFileSync, statSync } from 'node:fs';
import { present } from '../../base/collections';
import { InputError } from '../../base/input/input-error';
import type { SimulatedMachine } from '../../sim';
import { ExecError } from '../exec/exec-error';
import { cacheFolder } from '../exec/setup/cache-folder';
import { GuestAccesses } from './accesses';
import { pluginIn } from './build';
import type { StreamKinds } from './linux/initramfs';
import { findKernel } from './linux/kernel';
import { initramfsFor, kernelCommandLine } from './linux/setup';
import type { PluginSetup } from './protocol';
import { findQemu, icountShiftFor, MEMORY_BYTES, type QemuLaunch } from './qemu';
import type { KernelSymbols } from './symbols';

export interface BootRequest {
  readonly kernel?: string | undefined;
  readonly qemu?: string | undefined;
  readonly command: readonly string[];
  readonly append?: string | undefined;
  readonly modules?: readonly string[] | undefined;
  /** If it is given, each access in the machine's traffic names the function that made it. */
  readonly symbols?: KernelSymbols | undefined;
}

export interface BootPlan {
  readonly isLinux: boolean;
  readonly accesses: GuestAccesses;
  readonly setup: PluginSetup;
  readonly launch: QemuLaunch;
  /** The symbols that the host has, for an image that cannot give its own. */
  readonly symbolsOnHost: () => string;
}

/** perf takes a pipe in place of perf.data, so the command's input and output are pipes only if ours are. */
function kindsOfStreams(): StreamKinds {
  const [input, output, error] = [fstatSync(0), fstatSync(1), fstatSync(2)];
  const isNull = input.isCharacterDevice() && input.rdev === statSync('/dev/null').rdev;
  // Standard error is always a pipe, because scripts open /dev/stderr, which fails for a socket.
  const isOnePipe = output.isFIFO() && output.dev === error.dev && output.ino === error.ino;
  return [
    isNull ? 'null' : input.isFIFO() ? 'pipe' : 'socket',
    output.isFIFO() ? 'pipe' : 'socket',
    isOnePipe ? 'output' : 'pipe',
  ];
}

export function planBoot(machine: SimulatedMachine, request: BootRequest): BootPlan {
  const { spec } = machine;
  const { command, append = '', modules = [] } = request;
  if (process.platform !== 'linux' || process.arch !== 'x64')
    throw new ExecError(`boot needs x86-64 Linux, and this is ${process.platform} on ${process.arch}`);
  const cache = cacheFolder();
  if (cache === undefined) throw new ExecError('boot needs a folder for its cache; set XDG_CACHE_HOME to one of yours');
  const kernel = findKernel(request.kernel, cache);
  const isLinux = kernel.modules !== undefined;
  if (isLinux && command.length === 0) throw new InputError("give the command that Linux is to run, after '--'");
  if (!isLinux && command.length + modules.length > 0)
    throw new InputError('a bare-metal image takes no command and no module; --append gives it a command line');
  const port = present(machine.port);
  const accesses = new GuestAccesses(spec, port);
  const icountShift = icountShiftFor(port.nsPerStep);
  const commandLine = isLinux ? kernelCommandLine(spec, accesses.pci.lastBus, append) : append;
  const job = { command, commandLine, modules, streams: kindsOfStreams() };
  return {
    isLinux,
    accesses,
    symbolsOnHost: kernel.symbols,
    setup: {
      icountShift,
      nsPerStep: port.nsPerStep,
      tscPerNs: spec.timebase.megahertz('tsc') / 1000,
      sendsStack: request.symbols !== undefined,
      apicIds: spec.online.map(({ apicId }) => apicId),
      regions: accesses.regions(MEMORY_BYTES),
    },
    launch: {
      spec,
      icountShift,
      seed: BigInt(machine.options.seed ?? 1),
      commandLine,
      shareDevices: isLinux ? accesses.pci.freeDevices() : undefined,
      initramfs: kernel.modules === undefined ? undefined : initramfsFor(spec, job, kernel.modules, cache),
      program: findQemu(request.qemu),
      plugin: readFileSync(pluginIn(cache)),
      image: readFileSync(kernel.image),
    },
  };
}

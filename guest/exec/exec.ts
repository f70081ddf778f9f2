import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, closeSync, constants, copyFileSync, existsSync, openSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { SimulatedMachine } from '../../sim';
import { engineIn } from '../engine/build';
import { Channel } from './channel/channel';
import { EventLoop } from './event-loop';
import { ExecError } from './exec-error';
import { cacheFolder } from './setup/cache-folder';
import { guestPath } from './setup/environment';
import { fallbackHome, makeRunFolder } from './setup/run-folder';
import { makeFifos, supervisorIn } from './setup/supervisor';
import type { User } from './setup/user';
import { type KernelSettings, SimulatedKernel } from './simulated-kernel';

export interface ExecOptions extends Pick<
  KernelSettings,
  'user' | 'namesOrigins' | 'realTime' | 'subsystems' | 'warn'
> {
  /** The descriptors of the program's standard input, output and error. The default is pmulab's own. */
  readonly streams?: readonly [input: number, output: number, error: number];
  /** Whether the signals that pmulab receives go to the program. The default is true. */
  readonly forwardsSignals?: boolean;
  /** Called before the program runs, with a function that sends it a signal. */
  readonly onStart?: (kill: (signal: NodeJS.Signals) => void) => void;
  /** Environment variables for the program. A variable in pmulab's own environment takes precedence. */
  readonly defaults?: Readonly<Record<string, string>>;
  /** Called if the program is not found or cannot be run, after the message about that. */
  readonly onNotStarted?: () => void;
  /** Aborting it kills every task of the run, and `exec` then throws the signal's reason. */
  readonly signal?: AbortSignal | undefined;
  /** Called before each system call that pmulab intercepts. */
  readonly onCall?: (() => void) | undefined;
}

const FORWARDED: readonly NodeJS.Signals[] = [
  'SIGHUP',
  'SIGINT',
  'SIGQUIT',
  'SIGTERM',
  'SIGUSR1',
  'SIGUSR2',
  'SIGALRM',
];

export function refuseOtherPlatforms({ platform, arch }: Pick<NodeJS.Process, 'platform' | 'arch'> = process): void {
  if (platform !== 'linux' || arch !== 'x64')
    throw new ExecError(`exec needs x86-64 Linux, and this is ${platform} on ${arch}; the other commands work here`);
  if (!existsSync('/proc/self/task')) throw new ExecError('exec needs /proc, which is not mounted');
}

function environment({ defaults, user }: ExecOptions, folder: string): NodeJS.ProcessEnv {
  return {
    ...defaults,
    ...process.env,
    USER: 'root',
    LOGNAME: 'root',
    HOME: fallbackHome(folder, user) ?? process.env.HOME,
    PATH: guestPath(),
  };
}

/** Opening one end of a FIFO blocks until the other is open, so the FIFO is first opened for reading and writing. */
function endsOf(fifo: string): [reading: number, writing: number] {
  const both = openSync(fifo, constants.O_RDWR);
  const ends: [number, number] = [openSync(fifo, constants.O_RDONLY), openSync(fifo, constants.O_WRONLY)];
  closeSync(both);
  return ends;
}

/** The cache folder is private, so a program that runs as another user needs a copy of the engine. */
function engineFor({ uid }: User, cache: string, folder: string): string {
  const built = engineIn(cache);
  if (uid === process.geteuid?.()) return built;
  const copy = join(folder, 'engine');
  copyFileSync(built, copy);
  chmodSync(copy, 0o755);
  return copy;
}

async function supervise(
  machine: SimulatedMachine,
  command: readonly string[],
  options: ExecOptions,
  folder: string,
  onStart: (loop: EventLoop) => void,
): Promise<number> {
  const cache = cacheFolder() ?? folder;
  const engine = machine.program && engineFor(options.user, cache, folder);
  const supervisor = supervisorIn(cache);
  const [commandFifo, eventFifo] = [join(folder, 'commands'), join(folder, 'events')];
  makeFifos(supervisor, commandFifo, eventFifo);
  const [[commandsIn, commandsOut], [eventsIn, eventsOut]] = [endsOf(commandFifo), endsOf(eventFifo)];
  const { uid, gid } = options.user;
  const child = spawn(supervisor, ['run', folder, String(uid), String(gid), ...command], {
    stdio: [...(options.streams ?? [0, 1, 2]), commandsIn, eventsOut],
    env: environment(options, folder),
  });
  const exited = once(child, 'exit');
  [commandsIn, eventsOut].forEach((end) => closeSync(end));
  try {
    const channel = new Channel(commandsOut, eventsIn);
    const settings = { ...options, folder, cache, supervisor, engine };
    const loop = new EventLoop(new SimulatedKernel(machine, channel, settings));
    onStart(loop);
    options.onStart?.((signal) => loop.forward(signal));
    const status = await loop.run(options);
    if (!loop.hasStarted) options.onNotStarted?.();
    return status;
  } finally {
    // Closing the channel ends the supervisor, which kills every task and then removes the folder.
    [commandsOut, eventsIn].forEach((end) => closeSync(end));
    await exited;
  }
}

/**
 * Runs a command on a simulated machine, and returns its exit status. The command moves the machine's clock, so the
 * caller can use the machine meanwhile from timers on that clock.
 */
export async function exec(
  machine: SimulatedMachine,
  command: readonly string[],
  options: ExecOptions,
): Promise<number> {
  let loop: EventLoop | undefined;
  const forward = (signal: NodeJS.Signals): void => loop?.forward(signal);
  const forwarded = (options.forwardsSignals ?? true) ? FORWARDED : [];
  for (const signal of forwarded) process.on(signal, forward);
  let folder;
  try {
    folder = makeRunFolder(options.user);
    return await supervise(machine, command, options, folder, (started) => (loop = started));
  } finally {
    if (folder !== undefined) rmSync(folder, { recursive: true, force: true });
    for (const signal of forwarded) process.off(signal, forward);
  }
}

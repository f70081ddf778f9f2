import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, constants, existsSync, openSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import type { SimulatedMachine } from '../../sim';
import { Channel } from './channel/channel';
import { EventLoop } from './event-loop';
import { ExecError } from './exec-error';
import { makeFifos, supervisorIn } from './setup/build-supervisor';
import { cacheFolder } from './setup/cache-folder';
import { fallbackHome, makeRunFolder } from './setup/run-folder';
import { type KernelSettings, SimulatedKernel } from './simulated-kernel';

export interface ExecOptions extends Pick<KernelSettings, 'user' | 'realTime' | 'subsystems'> {
  /** Environment variables for the program. A variable in pmulab's own environment takes precedence. */
  readonly defaults?: Readonly<Record<string, string>>;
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
const ROOTS_PATH = ['/usr/local/sbin', '/usr/sbin', '/sbin'];

export function refuseOtherPlatforms({ platform, arch }: Pick<NodeJS.Process, 'platform' | 'arch'> = process): void {
  if (platform !== 'linux' || arch !== 'x64')
    throw new ExecError(`exec needs x86-64 Linux, and this is ${platform} on ${arch}; the other commands work here`);
  if (!existsSync('/proc/self/task')) throw new ExecError('exec needs /proc, which is not mounted');
}

/** Adds the sbin folders to PATH, because tools that expect root are installed there. */
function environment({ defaults, user }: ExecOptions, folder: string): NodeJS.ProcessEnv {
  const path = (process.env.PATH ?? '/usr/local/bin:/usr/bin:/bin').split(':');
  return {
    ...defaults,
    ...process.env,
    HOME: fallbackHome(folder, user) ?? process.env.HOME,
    PATH: [...path, ...ROOTS_PATH.filter((each) => !path.includes(each))].join(':'),
  };
}

/** Opening one end of a FIFO blocks until the other is open, so the FIFO is first opened for reading and writing. */
function endsOf(fifo: string): [reading: number, writing: number] {
  const both = openSync(fifo, constants.O_RDWR);
  const ends: [number, number] = [openSync(fifo, constants.O_RDONLY), openSync(fifo, constants.O_WRONLY)];
  closeSync(both);
  return ends;
}

async function supervise(
  machine: SimulatedMachine,
  command: readonly string[],
  options: ExecOptions,
  folder: string,
  onStart: (loop: EventLoop) => void,
): Promise<number> {
  const cache = cacheFolder() ?? folder;
  const supervisor = supervisorIn(cache);
  const [commandFifo, eventFifo] = [join(folder, 'commands'), join(folder, 'events')];
  makeFifos(supervisor, commandFifo, eventFifo);
  const [[commandsIn, commandsOut], [eventsIn, eventsOut]] = [endsOf(commandFifo), endsOf(eventFifo)];
  const { uid, gid } = options.user;
  const child = spawn(supervisor, ['run', folder, String(uid), String(gid), ...command], {
    stdio: ['inherit', 'inherit', 'inherit', commandsIn, eventsOut],
    env: environment(options, folder),
  });
  const exited = once(child, 'exit');
  [commandsIn, eventsOut].forEach((end) => closeSync(end));
  try {
    const channel = new Channel(commandsOut, eventsIn);
    const loop = new EventLoop(new SimulatedKernel(machine, channel, { ...options, folder, cache, supervisor }));
    onStart(loop);
    return await loop.run();
  } finally {
    // Closing the channel ends the supervisor, which kills every task and then removes the folder.
    [commandsOut, eventsIn].forEach((end) => closeSync(end));
    await exited;
  }
}

/** Runs a command on a simulated machine, with pmulab's standard streams and signals. Returns its exit status. */
export async function exec(
  machine: SimulatedMachine,
  command: readonly string[],
  options: ExecOptions,
): Promise<number> {
  let loop: EventLoop | undefined;
  const forward = (signal: NodeJS.Signals): void => loop?.forward(signal);
  for (const signal of FORWARDED) process.on(signal, forward);
  let folder;
  try {
    folder = makeRunFolder(options.user);
    return await supervise(machine, command, options, folder, (started) => (loop = started));
  } finally {
    if (folder !== undefined) rmSync(folder, { recursive: true, force: true });
    for (const signal of FORWARDED) process.off(signal, forward);
  }
}

import { closeSync, fchmodSync, fstatSync, openSync, readSync, unlinkSync, writeSync } from 'node:fs';
import { randomUUID } from 'node:crypto';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { InputError } from '../../base/input/input-error';
import { fileError } from '../../base/input/text-file';
import { exec, type ExecOptions, refuseOtherPlatforms } from '../../guest/exec/exec';
import { userFor } from '../../guest/exec/setup/user';
import { perfSettings, type PerfChoice } from '../../guest/exec/setup/perf-choice';
import type { SimulatedMachine } from '../../sim';

export interface CommandSettings extends PerfChoice, Pick<ExecOptions, 'signal' | 'onCall'> {
  /** The user that the program runs as, if this process is root. */
  readonly user?: string | undefined;
  /** The text on the program's standard input. */
  readonly input?: string | undefined;
  /** The real time after which the program is killed. */
  readonly timeoutMs: number;
  /** Called when that time is up. If it returns true, the program gets as much time again. */
  readonly hasProgressed?: () => boolean;
}

export interface CommandOutcome {
  /** Absent if the program was killed. */
  readonly status?: number;
  /** Why the program was killed. `signal` means that the caller aborted it. */
  readonly killedFor?: 'timeout' | 'output' | 'signal';
  readonly stdout: string;
  readonly stderr: string;
  readonly warnings: readonly string[];
}

export const MOST_OUTPUT_BYTES = 64 * 2 ** 20;

/** A file without a name. A pipe could fill up, and simulated time would then pass while the program waits for us. */
function openScratch(): number {
  const path = join(tmpdir(), `pmulab-stream-${randomUUID()}`);
  try {
    const descriptor = openSync(path, 'ax+', 0o600);
    unlinkSync(path);
    // The program may be another user, and may open the file again as /dev/stderr.
    fchmodSync(descriptor, 0o666);
    return descriptor;
  } catch (error) {
    throw fileError('write to', tmpdir(), error);
  }
}

function textIn(descriptor: number): string {
  const bytes = Buffer.alloc(Math.min(fstatSync(descriptor).size, MOST_OUTPUT_BYTES));
  return bytes.toString('utf8', 0, readSync(descriptor, bytes, 0, bytes.length, 0));
}

/** Runs a command on a machine, and captures what it prints. It throws if the command cannot be started. */
export async function runCommand(
  machine: SimulatedMachine,
  command: readonly string[],
  settings: CommandSettings,
): Promise<CommandOutcome> {
  refuseOtherPlatforms();
  const user = userFor(settings.user);
  const [input, output, error] = [openScratch(), openScratch(), openScratch()];
  // Opened again, so that the program reads from the start.
  writeSync(input, settings.input ?? '');
  const streams = [openSync(`/proc/self/fd/${input}`, 'r'), output, error] as const;
  const killer = new AbortController();
  const kill = (reason: CommandOutcome['killedFor']): void => killer.abort(reason);
  const timeout = setInterval(() => settings.hasProgressed?.() === true || kill('timeout'), settings.timeoutMs);
  const isTooLong = (): boolean => [output, error].some((each) => fstatSync(each).size > MOST_OUTPUT_BYTES);
  const sizeCheck = setInterval(() => isTooLong() && kill('output'), 20);
  settings.signal?.addEventListener('abort', () => kill('signal'));
  const warnings: string[] = [];
  const printed = (): Omit<CommandOutcome, 'status'> => ({ stdout: textIn(output), stderr: textIn(error), warnings });
  try {
    const status = await exec(machine, command, {
      ...perfSettings(settings),
      user,
      streams,
      realTime: false,
      forwardsSignals: false,
      signal: killer.signal,
      onCall: settings.onCall,
      warn: (message) => warnings.push(message),
      onNotStarted() {
        throw new InputError(
          textIn(error)
            .trim()
            .replace(/^pmulab: /, ''),
        );
      },
    });
    return { ...printed(), ...(isTooLong() ? { killedFor: 'output' } : { status }) };
  } catch (thrown) {
    if (!killer.signal.aborted || thrown !== killer.signal.reason) throw thrown;
    return { ...printed(), killedFor: thrown as NonNullable<CommandOutcome['killedFor']> };
  } finally {
    clearInterval(timeout);
    clearInterval(sizeCheck);
    for (const descriptor of [input, ...streams]) closeSync(descriptor);
  }
}

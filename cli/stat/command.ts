import { type ChildProcess, spawn } from 'node:child_process';
import { linux, processStatus } from '../../driver/linux';
import { quote } from '../../base/input/input-error';
import { errorCode } from '../../base/input/text-file';
import { statusAfter } from '../signals';

const [CANNOT_RUN, NOT_FOUND] = [126, 127];
const KEYBOARD_SIGNALS: readonly NodeJS.Signals[] = ['SIGINT', 'SIGQUIT'];
const CAUSES: Partial<Record<string, string>> = {
  ENOENT: 'command not found',
  EACCES: 'permission denied',
  EMFILE: "too many open files; raise the limit with 'ulimit -n'",
};

/** How a command ended, with the status that a shell would give. */
export interface CommandExit {
  readonly status: number;
  /** Why the command could not be started. */
  readonly failure?: string;
}

/** The user's command, which shares our standard streams. */
export interface RunningCommand {
  readonly ended: Promise<CommandExit>;
  /** Absent if the command gets our signals in some other way. */
  pass?(signal: NodeJS.Signals): void;
}

/** A command that runs directly on the host. */
export class ChildCommand implements RunningCommand {
  readonly ended: Promise<CommandExit>;
  private child: ChildProcess | undefined;

  constructor([file = '', ...args]: readonly string[]) {
    this.ended = new Promise((resolve) => {
      const fail = (error: unknown): void => {
        const code = file === '' ? 'ENOENT' : (errorCode(error) ?? '');
        const failure = `cannot run ${quote(file)}: ${CAUSES[code] ?? code}`;
        resolve({ status: code === 'ENOENT' ? NOT_FOUND : CANNOT_RUN, failure });
      };
      try {
        this.child = spawn(file, args, { stdio: 'inherit' })
          .on('error', fail)
          .on('exit', (code, signal) => resolve({ status: signal ? statusAfter(signal) : (code ?? 0) }));
      } catch (error) {
        fail(error);
      }
    });
  }

  /** Forwards a signal, unless the terminal has sent it to the command too. Many programs abort on a second one. */
  pass(signal: NodeJS.Signals): void {
    if (KEYBOARD_SIGNALS.includes(signal) && processStatus(linux, process.pid)?.isInForeground) return;
    this.child?.kill(signal);
  }
}

// A worker in another process. This file is both the parent's side and, when it is run as a program, the child's.
import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { packagePath } from '../../../base/input/fixtures';
import { InputError } from '../../../base/input/input-error';
import { ExecError } from '../../../guest/exec/exec-error';
import type { CaseTally } from '../summary';
import { type CaseWorker, LocalWorker } from './case-worker';
import type { CaseSettings, CommandFailure } from './options';

interface WorkerRequest {
  readonly settings: CaseSettings;
  readonly method: keyof CaseWorker;
  readonly number: number;
}

interface WorkerReply {
  readonly result?: unknown;
  /** An error loses its class on the way, so the class is sent as its place in `ERRORS`. */
  readonly thrown?: { readonly kind: number; readonly message: string };
}

const ERRORS = [InputError, ExecError];

export class ForkedWorker implements CaseWorker {
  private readonly child: ChildProcess;
  private readonly exited: Promise<unknown[]>;

  constructor(private readonly settings: CaseSettings) {
    this.child = fork(packagePath('dist', 'testbed', 'verify', 'command', 'forked-worker.js'), {
      execArgv: [],
      serialization: 'advanced',
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    this.exited = once(this.child, 'exit').catch((error: unknown) => [error]);
  }

  run(number: number): Promise<CaseTally | undefined> {
    return this.ask('run', number) as Promise<CaseTally | undefined>;
  }

  explain(number: number): Promise<CommandFailure> {
    return this.ask('explain', number) as Promise<CommandFailure>;
  }

  /** The supervisor of a program that the worker is running then ends that program, and removes its files. */
  async close(): Promise<void> {
    this.child.kill('SIGKILL');
    await this.exited;
  }

  private async ask(method: keyof CaseWorker, number: number): Promise<unknown> {
    this.child.send({ settings: this.settings, method, number } satisfies WorkerRequest);
    const ended = this.exited.then((how) => [
      {
        thrown: {
          kind: 1,
          message: `the process that ran case ${number} ended (${how.filter(Boolean).map(String).join()})`,
        },
      },
    ]);
    const [{ result, thrown }] = (await Promise.race([once(this.child, 'message'), ended])) as [WorkerReply];
    if (thrown) throw new (ERRORS[thrown.kind] ?? Error)(thrown.message);
    return result;
  }
}

function serve(): void {
  let worker: LocalWorker | undefined;
  const replyTo = async ({ settings, method, number }: WorkerRequest): Promise<WorkerReply> => {
    try {
      return { result: await (worker ??= new LocalWorker(settings))[method](number) };
    } catch (error) {
      const kind = ERRORS.findIndex((each) => error instanceof each);
      const { message, stack = message } = error as Error;
      return { thrown: { kind, message: kind < 0 ? stack : message } };
    }
  };
  process.on('message', (request: WorkerRequest) => void replyTo(request).then((reply) => process.send?.(reply)));
  process.on('disconnect', () => process.exit());
}

if (require.main === module) serve();

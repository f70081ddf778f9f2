import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { DriverError } from '../base/driver-error';
import { InputError } from '../base/input/input-error';
import { ExecError } from '../guest/exec/exec-error';
import { BusError } from '../pmu/bus/bus';
import { packagePath } from '../base/input/fixtures';
import type { Invocation } from './invocation';
import { refuseSecondValues } from './options';
import { ClosedPipe, type Streams } from './output';

/** The commands, in the order of the help. Each has a file in `commands/`. */
const COMMANDS =
  'stat sample list encode decode run check allowlist verify exec boot report doctor restore capture probe completion'.split(
    ' ',
  );

interface CommandFile {
  readonly define: (program: Command, invocation: Invocation) => void;
}

function buildProgram(invocation: Invocation, [first = '']: readonly string[]): Command {
  const { version } = JSON.parse(readFileSync(packagePath('package.json'), 'utf8')) as { version: string };
  const program = new Command('pmulab')
    .description('A PMU you can test against: simulated performance counters, and a driver that programs them')
    .version(version)
    .exitOverride()
    .configureOutput({
      writeOut: (text) => invocation.out.line(text.trimEnd()),
      writeErr: (text) => invocation.err.line(text.trimEnd()),
      outputError: (text, write) => write(text.replace(/^error:/, 'pmulab:').replace(/\n\(D(.*)\)/, '; d$1')),
    })
    .addHelpText(
      'after',
      '\nExample:\n  pmulab stat --machine zen5 --workload stream -M PipelineL1,ipc,memory_bandwidth_total',
    );
  // Only the command that will run is loaded, since loading is most of a short command's time.
  for (const name of COMMANDS.includes(first) && first !== 'completion' ? [first] : COMMANDS)
    (require(`./commands/${name}`) as CommandFile).define(program, invocation);
  program.commands.forEach(refuseSecondValues);
  return program;
}

function statusFor(error: unknown, invocation: Invocation): number {
  if (error instanceof ClosedPipe) return invocation.status;
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  if (![InputError, DriverError, BusError, ExecError].some((kind) => error instanceof kind)) throw error;
  invocation.err.line(`pmulab: ${(error as Error).message}`);
  return error instanceof InputError ? 2 : 1;
}

/** Runs one command line, and returns its exit status. An asynchronous command returns a promise of it. */
export function runCli(args: readonly string[], streams: Streams): number | Promise<number> {
  const endings = [() => streams.out.flush(), () => streams.err.flush()];
  const pending: Promise<void>[] = [];
  const invocation: Invocation = {
    ...streams,
    status: 0,
    atEnd: (action) => endings.unshift(action),
    waitFor: (work) => pending.push(work),
  };
  const fail = (error: unknown): void => {
    invocation.stoppedBy ??= error;
    invocation.status = statusFor(error, invocation);
  };
  const attempt = (step: () => unknown): void => {
    try {
      step();
    } catch (error) {
      fail(error);
    }
  };
  const end = (): number => {
    endings.forEach(attempt);
    return invocation.status;
  };
  attempt(() => buildProgram(invocation, args).parse(args, { from: 'user' }));
  return pending.length === 0 ? end() : Promise.all(pending).catch(fail).then(end);
}

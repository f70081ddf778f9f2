import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { DriverError } from '../driver/driver-error';
import { InputError } from '../pmu/base/input-error';
import { BusError } from '../pmu/bus';
import { packagePath } from '../sim/files/fixtures';
import { addDecode } from './commands/decode';
import { addEncode } from './commands/encode';
import { addList } from './commands/list';
import { addRun } from './commands/run';
import { addSample } from './commands/sample';
import { addStat } from './commands/stat';
import type { Invocation } from './options';
import { ClosedPipe, type Streams } from './output';

function buildProgram(invocation: Invocation): Command {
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
  for (const add of [addStat, addSample, addList, addEncode, addDecode, addRun]) add(program, invocation);
  return program;
}

function statusFor(error: unknown, invocation: Invocation): number {
  if (error instanceof ClosedPipe) return invocation.status;
  if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
  if (!(error instanceof InputError || error instanceof DriverError || error instanceof BusError)) throw error;
  invocation.err.line(`pmulab: ${error.message}`);
  return error instanceof InputError ? 2 : 1;
}

/** Runs one command line, and gives its exit status. */
export function runCli(args: readonly string[], streams: Streams): number {
  const invocation: Invocation = { ...streams, status: 0 };
  const steps = [
    () => buildProgram(invocation).parse(args, { from: 'user' }),
    () => streams.out.flush(),
    () => streams.err.flush(),
  ];
  for (const step of steps) {
    try {
      step();
    } catch (error) {
      invocation.status = statusFor(error, invocation);
    }
  }
  return invocation.status;
}

// Runs the command of `stat` or `sample` on a simulated machine, as `pmulab exec` does by default.
import type { Option } from 'commander';
import { InputError } from '../base/input/input-error';
import type { ExecOptions } from '../guest/exec/exec';
import type { SimulatedMachine } from '../sim';
import type { Invocation } from './invocation';
import { parsedOption } from './options';
import { warningsTo } from './simulation';
import type { CommandExit } from './stat/command';

export const userOption = (): Option =>
  parsedOption(
    '--user <name|uid[:gid]>',
    'on a simulated machine, the user to run the command as if pmulab is started as root (default: nobody)',
    (text) => text,
  );

export function refuseUnusedUser(user: string | undefined): void {
  if (user !== undefined) throw new InputError('--user is for a command that runs on the simulated machine');
}

export async function runOnMachine(
  machine: SimulatedMachine,
  words: readonly string[],
  wantedUser: string | undefined,
  invocation: Invocation,
  subsystems: ExecOptions['subsystems'] = [],
): Promise<CommandExit> {
  // Loaded here, because `stat` and `sample` start faster without the simulated kernel.
  const { exec, refuseOtherPlatforms } = require('../guest/exec/exec') as typeof import('../guest/exec/exec');
  const { ExecError } = require('../guest/exec/exec-error') as typeof import('../guest/exec/exec-error');
  const { isRoot, userFor } = require('../guest/exec/setup/user') as typeof import('../guest/exec/setup/user');
  const { perfSubsystem } =
    require('../guest/kernel/perf/subsystem') as typeof import('../guest/kernel/perf/subsystem');
  const { err } = invocation;
  try {
    refuseOtherPlatforms();
    const user = userFor(wantedUser);
    if (isRoot()) err.line(`pmulab: started as root, so the program runs as ${user.name}, with no privileges`);
    err.flush();
    const status = await exec(machine, words, {
      user,
      warn: warningsTo(invocation),
      namesOrigins: false,
      realTime: false,
      subsystems: [(kernel) => perfSubsystem(kernel, {}), ...subsystems],
    });
    return machine.program?.hasRun === false ? { status, failure: 'nothing ran, so there are no counts' } : { status };
  } catch (error) {
    if (error instanceof ExecError) return { status: 1, failure: error.message };
    throw error;
  }
}

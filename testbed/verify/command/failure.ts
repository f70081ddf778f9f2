import { present } from '../../../base/collections';
import { shellWord } from '../../../base/shell-word';
import { chooseFaults } from '../../../sim';
import { optionsOf } from '../failure';
import { countsWhenItCan } from '../properties/counts-when-it-can';
import { exactCount } from '../properties/exact-count';
import type { CaseResult } from '../run-case';
import { likelyCause } from './likely-cause';
import type { CommandFailure } from './options';
import type { ProgramSettings, ProgramTrial } from './run-program';

const MOST_LINES = 20;
const MOST_CHARACTERS = 4000;

function endOf(text: string): string {
  const end = text
    .slice(-MOST_CHARACTERS)
    .split(/(?<=\n)/)
    .slice(-MOST_LINES)
    .join('');
  return end.length < text.length ? `…\n${end}` : end;
}

function replayOf({ scenario, command }: ProgramTrial, { user, perf, ignoreRules }: ProgramSettings): string {
  const options = [
    ...optionsOf(scenario).flat(),
    ...(user === undefined ? [] : ['--user', user]),
    ...(perf === false ? ['--no-perf'] : []),
    ...(ignoreRules?.length ? ['--ignore', ignoreRules.join()] : []),
  ];
  return ['pmulab', 'exec', ...options, '--check', '--truth', '-', '--', ...command].map(shellWord).join(' ');
}

const NO_MACHINE = 'No machine was named, so the program is tested on every one that has its events.';

export function commandFailureOf(
  { trial, violated }: CaseResult<ProgramTrial>,
  number: number,
  settings: ProgramSettings,
  hasMachines: boolean,
): CommandFailure {
  const { property, message } = present(violated);
  const { scenario, outcome } = trial;
  const cause = property === exactCount.name ? likelyCause(trial) : undefined;
  const lines = [
    message,
    ...(cause === undefined ? [] : [`Likely cause: ${cause}`]),
    ...chooseFaults(scenario.faults).map(({ kind }) => `Fault ${kind.name}: ${kind.description}.`),
    ...(property === countsWhenItCan.name && !hasMachines ? [NO_MACHINE] : []),
  ];
  return {
    property,
    message: lines.join('\n'),
    case: number,
    scenario,
    replay: replayOf(trial, settings),
    status: outcome.status,
    stdout: endOf(outcome.stdout),
    stderr: endOf(outcome.stderr),
  };
}

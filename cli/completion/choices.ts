import type { Command, Option } from 'commander';
import { unique } from '../../base/collections';
import { ifValid } from '../../base/input/input-error';
import { faultKinds } from '../../sim';
import { builtInNames, PROGRAM_WORKLOAD } from '../../base/input/fixtures';
import { listKinds } from '../commands/list';
import { type MachineInfo, machineInfo } from '../machine-info';
import { completionScripts } from './scripts';

/** The possible values of an option or operand, on the machine that the command line names. */
type Choices = (info: MachineInfo | undefined) => readonly string[];

const events: Choices = (info) => info?.catalog.listing().map(({ name }) => name) ?? [];
const faults: Choices = (info) =>
  faultKinds.filter((kind) => !info || kind.appliesTo(info.spec)).map(({ name }) => name);

const optionValues: Readonly<Record<string, Choices | undefined>> = {
  '--machine': () => [...builtInNames('machine'), 'host'],
  '--workload': () => [...builtInNames('workload'), PROGRAM_WORKLOAD],
  '--fault': faults,
  '--only-faults': faults,
  '--skip-faults': faults,
  '--event': events,
  '--metrics': (info) =>
    info?.catalog.metrics.flatMap(({ name, groups = [], isTerm }) => (isTerm ? [] : [name, ...groups])) ?? [],
};

const operands: Readonly<Record<string, Choices | undefined>> = {
  encode: events,
  decode: (info) => info?.spec.registers.map(({ name }) => name) ?? [],
  list: () => listKinds,
  completion: () => Object.keys(completionScripts),
};

function machineInfoIn(words: readonly string[]): MachineInfo | undefined {
  const machine = /(?:^| )--machine[ =](\S+) /.exec(`${words.join(' ')} `)?.[1];
  return machine === undefined ? undefined : ifValid(() => machineInfo({ machine }));
}

const flagsOf = ({ short, long }: Option): string[] => [long, short].filter((flag) => flag !== undefined);

/** The possible completions of the last word of a command line. */
export function completions(program: Command, line: string): string[] {
  const [, ...words] = line.replace(/["']/g, '').trimStart().split(/\s+/);
  const word = words.pop() ?? '';
  const starting = (before: string, choices: readonly string[]): string[] =>
    unique(choices.map((choice) => before + choice))
      .filter((choice) => choice.toLowerCase().startsWith(word.toLowerCase()))
      .sort();
  const commandNames = program.commands.map((command) => command.name());
  if (words.length === 0) return starting('', commandNames);

  const command = program.commands.find((each) => each.name() === words[0]);
  if (!command || words.includes('--')) return [];
  const options = command.createHelp().visibleOptions(command);
  const [, joined = '', flag = words.at(-1)] = /^((--[\w-]+)=)/.exec(word) ?? [];
  const option = options.find((each) => each.required && flagsOf(each).includes(flag ?? ''));
  if (!option && word.startsWith('-')) return starting('', options.flatMap(flagsOf));
  const choices = option ? optionValues[option.long ?? ''] : operands[command.name()];
  // In a list, only the item after the last comma or brace is completed.
  return starting(/^.*[,{]/.exec(word)?.[0] ?? joined, choices?.(machineInfoIn(words)) ?? []);
}

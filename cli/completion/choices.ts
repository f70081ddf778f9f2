import type { Command, Option } from 'commander';
import type { Catalog } from '../../events/catalog';
import { unique } from '../../base/collections';
import { ifValid } from '../../base/input/input-error';
import { faultKinds } from '../../sim';
import { builtInNames } from '../../base/input/fixtures';
import type { MachineSpec } from '../../machines/machine-spec';
import { listKinds } from '../commands/list';
import { machineInfo } from '../machine-info';
import { completionScripts } from './scripts';

interface Reference {
  readonly spec: MachineSpec;
  readonly catalog: Catalog;
}

/** What a value can be, on the machine that the line names. */
type Choices = (reference: Reference | undefined) => readonly string[];

const events: Choices = (reference) => reference?.catalog.listing().map(({ name }) => name) ?? [];

const optionValues: Readonly<Record<string, Choices | undefined>> = {
  '--machine': () => [...builtInNames('machine'), 'host'],
  '--workload': () => builtInNames('workload'),
  '--fault': (reference) =>
    faultKinds.filter((kind) => !reference || kind.appliesTo(reference.spec)).map(({ name }) => name),
  '--event': events,
  '--metrics': (reference) =>
    reference?.catalog.metrics.flatMap(({ name, groups = [], isTerm }) => (isTerm ? [] : [name, ...groups])) ?? [],
};

const operands: Readonly<Record<string, Choices | undefined>> = {
  encode: events,
  decode: (reference) => (reference ? reference.spec.registers.map(({ name }) => name) : []),
  list: () => listKinds,
  completion: () => Object.keys(completionScripts),
};

function referenceIn(words: readonly string[]): Reference | undefined {
  const machine = /(?:^| )--machine[ =](\S+) /.exec(`${words.join(' ')} `)?.[1];
  return machine === undefined ? undefined : ifValid(() => machineInfo({ machine }));
}

const flagsOf = ({ short, long }: Option): string[] => [long, short].filter((flag) => flag !== undefined);

/** The whole words that could stand for the last word of a command line. */
export function completions(program: Command, line: string): string[] {
  const [, ...words] = line.trimStart().split(/\s+/);
  const word = words.pop() ?? '';
  const starting = (before: string, choices: readonly string[]): string[] =>
    unique(choices.map((choice) => before + choice))
      .filter((choice) => choice.toLowerCase().startsWith(word.toLowerCase()))
      .sort();
  if (words.length === 0)
    return starting(
      '',
      program.commands.map((command) => command.name()),
    );

  const command = program.commands.find((each) => each.name() === words[0]);
  if (!command || words.includes('--')) return [];
  const options = command.createHelp().visibleOptions(command);
  const [, joined = '', flag = words.at(-1)] = /^((--[\w-]+)=)/.exec(word) ?? [];
  const option = options.find((each) => each.required && flagsOf(each).includes(flag ?? ''));
  if (!option && word.startsWith('-')) return starting('', options.flatMap(flagsOf));
  const choices = option ? optionValues[option.long ?? ''] : operands[command.name()];
  // The last item of a list, after its comma or brace.
  return starting(/^.*[,{]/.exec(word)?.[0] ?? joined, choices?.(referenceIn(words)) ?? []);
}

import { type Command, Option } from 'commander';
import { InputError, unknownName } from '../../base/input/input-error';
import { completions } from '../completion/choices';
import { completionScripts } from '../completion/scripts';
import type { Invocation } from '../invocation';

function scriptFor(shell: string | undefined): string {
  const shells = Object.keys(completionScripts);
  if (shell === undefined) throw new InputError(`name a shell: ${shells.join(', ')}`);
  const script = Object.entries(completionScripts).find(([name]) => name === shell.toLowerCase())?.[1];
  if (script === undefined) throw unknownName('shell', shell, shells);
  return script;
}

export function define(program: Command, invocation: Invocation): void {
  program
    .command('completion')
    .description('Print a script that completes commands, options, machines and events')
    .argument('[shell]', Object.keys(completionScripts).join(', '))
    .addOption(new Option('--line <text>').hideHelp())
    .addHelpText('after', '\nExample, for ~/.bashrc:\n  eval "$(pmulab completion bash)"')
    .action((shell: string | undefined, { line }: { line?: string }) => {
      const lines = line === undefined ? [scriptFor(shell)] : completions(program, line);
      for (const each of lines) invocation.out.line(each);
      if (lines.length === 0) invocation.status = 1;
    });
}

import type { Command } from 'commander';
import { InputError } from '../../base/input/input-error';
import { runLines } from '../../testbed/script/run-script';
import { openInput } from '../../testbed/trace/read-trace';
import { execAdvice } from '../exec-advice';
import { jsonLine } from '../format';
import { type Invocation, withOutput } from '../invocation';
import { addCommand, type CommonOptions, faultOption, traceOption } from '../options';
import { protectInputs } from '../overwriting';
import { machineFrom, warningsTo, warnOfUnmodelledCounters } from '../simulation';
import type { Output } from '../output';

function run(path: string, options: CommonOptions, output: Output, invocation: Invocation): void {
  protectInputs(options, path);
  const script = openInput(path, warningsTo(invocation));
  if (script.format !== 'script')
    throw new InputError(
      `${script.name} is a trace, not a register script; 'pmulab check' and 'pmulab report' read it`,
    );
  const chosen = { ...script.options, ...options };
  const machine = machineFrom(chosen, invocation);
  warnOfUnmodelledCounters(machine, invocation);
  invocation.status = runLines(script.name, script.lines, machine, {
    output: (line, text) => output.line(options.json ? jsonLine({ line, output: text }) : text),
    execAdvice: (interpreter) => execAdvice(path, interpreter, chosen),
    failure(line, text) {
      if (options.json) output.line(jsonLine({ line, error: text }));
      // Flushed first, so that the message appears at the right place among the results.
      output.flush();
      invocation.err.line(text);
      invocation.err.flush();
    },
  });
}

export function define(program: Command, invocation: Invocation): void {
  addCommand(
    program,
    'run',
    'Run a register script on a simulated machine',
    'run --machine zen5 --workload dgemm fixtures/scripts/zen5-merge-pair.sh',
  )
    .argument(
      '<script>',
      "a file of rdmsr, wrmsr, rdpmc, setpci, devmem, advance and sleep lines; '-' reads standard input",
    )
    .addOption(faultOption())
    .addOption(traceOption())
    .action((path: string, options: CommonOptions) =>
      withOutput(options, invocation, (output) => run(path, options, output, invocation)),
    );
}

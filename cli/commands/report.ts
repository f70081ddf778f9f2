import { type Command, Option } from 'commander';
import { InputError } from '../../base/input/input-error';
import { parseInteger } from '../../base/numbers';
import { buildReport } from '../../testbed/report/build-report';
import { htmlLines } from '../../testbed/report/html';
import { traceEventLines } from '../../testbed/report/trace-events';
import { type Invocation, withOutput } from '../invocation';
import { addCommand, type CommonOptions, omitOptions, parsedOption, refuseOptions } from '../options';
import { protectInputs } from '../overwriting';
import { withHostSimulated } from '../machine-option';
import { warningsTo } from '../simulation';

const FORMATS = { html: htmlLines, perfetto: traceEventLines };

interface ReportOptions extends CommonOptions {
  readonly format?: keyof typeof FORMATS;
  readonly fromLine?: number;
}

function report(path: string, options: ReportOptions, invocation: Invocation): void {
  const { output: file, json, machine, eventsFile: eventsFiles, fromLine } = options;
  const { format = json || file?.toLowerCase().endsWith('.json') ? 'perfetto' : 'html' } = options;
  if (format === 'html') refuseOptions(options, ['json'], 'cannot be used with --format html');
  if (file === undefined && format === 'html')
    throw new InputError("give the page a name, as in '-o run.html'; '-o -' prints it");
  protectInputs(options, path);
  withOutput(options, invocation, (output) => {
    for (const line of FORMATS[format](buildReport(path, warningsTo(invocation), { machine, eventsFiles, fromLine })))
      output.line(line);
  });
}

export function define(program: Command, invocation: Invocation): void {
  const command = addCommand(
    program,
    'report',
    'Draw a trace as one HTML page, or export it for Perfetto',
    'report fixtures/traces/skylake-sampling.jsonl -o /dev/null',
  );
  omitOptions(command, '--workload', '--seed')
    .argument(
      '<trace>',
      "a trace from --trace, or a log of Linux's msr tracepoints or of LIKWID's -V 3; '-' reads standard input",
    )
    .addOption(
      new Option(
        '--format <name>',
        'perfetto is Trace Event JSON; -j and -o FILE.json also select it (default: html)',
      ).choices(Object.keys(FORMATS)),
    )
    .addOption(
      parsedOption('--from-line <n>', 'draw the trace from this line on', (text) => Number(parseInteger(text))),
    )
    .action((path: string, options: ReportOptions) => report(path, withHostSimulated(options), invocation));
}

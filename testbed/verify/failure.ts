import { present } from '../../base/collections';
import { parseDurationNs } from '../../base/duration';
import { withCommas } from '../../base/numbers';
import { toJson } from '../trace/header';
import { optionComment } from '../trace/script-options';
import { ScriptPrinter } from '../trace/script-printer';
import type { DriverAdapter } from './adapter';
import type { CaseResult } from './run-case';
import { countsWhenItCan } from './properties/counts-when-it-can';
import { OTHER_PROGRAM } from './properties/takeovers';
import type { Scenario } from './scenario';
import { describeError } from './foreign-values';
import { type DriverCall, type EventResult, Hang, type Trial } from './trial/trial';

export interface Failure {
  /** The name of the property that was violated. */
  readonly property: string;
  readonly message: string;
  /** The case's number in the campaign. */
  readonly case: number;
  /** The simplest scenario found that violates the same property. */
  readonly scenario: Scenario;
  /** The driver's accesses in that scenario, as a register script that names its machine, workload and faults. */
  readonly script: string;
}

/** Turns text into script comments. A line that looks like a `# pmulab --option` directive gets a `>` in front. */
export const asComments = (text: string): string[] =>
  text
    .split(/\r\n|[\n\r\u2028\u2029]/)
    .map((line) =>
      `# ${line.replace(/\p{Cc}/gu, ' ').slice(0, 4000)}`.trimEnd().replace(/^#\s*(?=pmulab\s+--)/i, '# > '),
    );

const argument = (choice: Scenario['machine']): string =>
  typeof choice === 'string' ? choice : JSON.stringify(choice);

/** The command-line options with which `run` and `check` build a scenario's machine. */
export function optionsOf({ machine, workload, seed, faults }: Scenario): [flag: string, value: string][] {
  return [
    ['--machine', argument(machine)],
    ['--workload', argument(workload)],
    ['--seed', String(seed)],
    ...faults.map((fault): [string, string] => ['--fault', fault]),
  ];
}

function headingOf({ kind, events }: DriverCall, { request }: Scenario): string {
  const asked = kind === 'start' || kind === 'sample' ? request : events.length > 0 ? { events } : undefined;
  return `${kind}(${asked ? toJson(asked) : ''})`;
}

const resultText = ({ event, value, reason }: EventResult): string =>
  `  ${event}: ${value === undefined ? `no count (${reason ?? ''})` : withCommas(value)}`;

const outcomeOf = ({ thrown, results }: DriverCall): string[] =>
  thrown ? [`  threw ${describeError(thrown.error)}`] : results.map(resultText);

/** For a hang, the script shows only the first iterations of the loop. */
const MAX_HANG_TRAFFIC = 60;

function scriptOf(trial: Trial): string {
  const { scenario, calls, machine, violation } = trial;
  const printer = new ScriptPrinter(0n, parseDurationNs(machine.faults.valueFor('access-time') ?? '0'));
  const lines = optionsOf(scenario).map((option) => optionComment(...option));
  const limit = violation instanceof Hang ? MAX_HANG_TRAFFIC + (calls.at(-1)?.firstTraffic ?? 0) : undefined;
  const traffic = trial.traffic.slice(0, limit);
  let position = 0;
  const printUpTo = (end: number): void => {
    // Other owners' routine accesses are left out, because they would hide the driver's own.
    for (const each of traffic.slice(position, end))
      if (each.agent === undefined || (each.kind === 'write' && each.agent === OTHER_PROGRAM))
        lines.push(...printer.linesFor(each));
    position = end;
  };
  for (const call of calls) {
    printUpTo(call.firstTraffic);
    lines.push(...printer.sleepUntil(call.fromNs), ...asComments(headingOf(call, scenario)));
    printUpTo(call.endTraffic);
    lines.push(...outcomeOf(call).flatMap(asComments));
  }
  printUpTo(traffic.length);
  return lines.join('\n');
}

const NODE_TIMERS =
  'The driver set a Node timer, which never fires in simulated time: use bus.clock.scheduler.schedule(work, delayMs).';

const UNDECLARED = "The driver has no 'supports', so it is tested with every machine, event and fault.";

export function failureOf({ trial, violated }: CaseResult, number: number, adapter: DriverAdapter): Failure {
  const { property, message } = present(violated);
  const isUndeclared = property === countsWhenItCan.name && !adapter.supports;
  const hints = [...(trial.usedNodeTimers ? [NODE_TIMERS] : []), ...(isUndeclared ? [UNDECLARED] : [])];
  const { scenario } = trial;
  return { property, message: [message, ...hints].join('\n'), case: number, scenario, script: scriptOf(trial) };
}

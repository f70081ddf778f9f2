import { basename } from 'node:path';
import { InputError } from '../../base/input/input-error';
import { hex, withCommas } from '../../base/numbers';
import { type TraceCheckOptions, TraceChecker } from '../check/check-input';
import { type Finding, scriptLineOf, summaryOf } from '../check/finding';
import { readTrace } from '../trace/read-trace';
import type { Trace, TraceFormat, Warn } from '../trace/trace';
import { faultyBits } from './faulty-bits';
import { cell, type FindingData, firstWhere, type ReportData } from './report-data';
import { TableBuilder } from './table-builder';

/** A browser keeps all of a page's data in memory, about 60 bytes for each access. */
const MOST_ACCESSES = 4_000_000;

const SOURCES: Record<TraceFormat, string> = {
  pmulab: 'a host',
  tracepoints: "Linux's tracepoints",
  likwid: "LIKWID's log",
};

function factsOf({ format, header }: Trace, machine: string): ReportData['facts'] {
  const facts = {
    Machine: machine,
    Source: header?.simulated ? 'simulation' : SOURCES[format],
    Workload: header?.workload,
    Seed: header?.seed,
    Faults: header?.faults.join(', '),
  };
  return Object.entries(facts).flatMap(([name, value]) => (value ? [[name, value] as const] : []));
}

function findingData(
  finding: Finding,
  { targets, startsLate, tables: { accesses } }: ReturnType<TableBuilder['finish']>,
  builder: TableBuilder,
): FindingData {
  const { rule, severity, line, message, effect, fix } = finding;
  const at = firstWhere(accesses.line.length, (index) => cell(accesses.line, index) >= line);
  const target = cell(accesses.target, at);
  const layout = accesses.line[at] === line ? builder.layoutOf(target) : undefined;
  const value = (accesses.value[at] ?? 0n) << BigInt(targets[target]?.shift ?? 0);
  const bits = hex(layout ? faultyBits(finding, layout, value) : 0n);
  const isDrawn = at < accesses.line.length && !(startsLate && line < cell(accesses.line, 0));
  const origin =
    finding.origin &&
    [scriptLineOf(finding.origin), finding.origin.command, finding.origin.function].filter(Boolean).join(': ');
  return { rule, severity, line, origin, message, effect, fix, bits, at: isDrawn ? at : undefined };
}

/** Reads a trace once, for the checker and the tables together. */
export function buildReport(
  path: string,
  warn: Warn,
  { fromLine = 0, ...options }: TraceCheckOptions & { readonly fromLine?: number } = {},
  mostAccesses = MOST_ACCESSES,
): ReportData {
  const warnings: string[] = [];
  const keepWarning = (message: string): void => {
    warnings.push(message);
    warn(message);
  };
  const trace = readTrace(path, keepWarning, options.machine);
  const findings: Finding[] = [];
  const checker = new TraceChecker(trace, (finding) => findings.push(finding), options);
  const builder = new TableBuilder(checker, trace.header);
  let hasOtherOwners = false;
  let firstLeftOut: number | undefined;
  for (const entry of trace.entries) {
    hasOtherOwners ||= entry.traffic.kind === 'write' && entry.traffic.agent !== undefined;
    if (entry.line < fromLine) builder.skip(entry);
    else if (builder.length < mostAccesses) builder.push(entry);
    else {
      checker.push(entry);
      firstLeftOut ??= entry.line;
    }
  }
  checker.end(trace.isCutOff());
  if (firstLeftOut !== undefined) {
    const limit = `${withCommas(mostAccesses)} accesses at most`;
    keepWarning(
      `${trace.name}:${firstLeftOut}: a report draws ${limit}; from here on it has only the findings. To draw the rest, give --from-line ${firstLeftOut}`,
    );
  }
  if (fromLine > 0 && builder.length === 0)
    throw new InputError(`--from-line ${fromLine}: ${trace.name} has no access in that line or after it`);
  const drawing = builder.finish();
  return {
    ...drawing,
    title: basename(trace.name),
    facts: factsOf(trace, checker.spec.name),
    warnings,
    findings: findings.map((each) => findingData(each, drawing, builder)).sort((a, b) => a.line - b.line),
    findingCounts: summaryOf(findings) + (hasOtherOwners ? "; other owners' accesses are not checked" : ''),
  };
}

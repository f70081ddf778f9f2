import { basename } from 'node:path';
import { withCommas } from '../../base/numbers';
import { type TraceCheckOptions, TraceChecker } from '../check/check-input';
import type { Finding } from '../check/finding';
import { readTrace } from '../trace/read-trace';
import type { Trace, TraceFormat, Warn } from '../trace/trace';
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

function placeFinding({ rule, severity, line, message, effect, fix }: Finding, lines: Uint32Array): FindingData {
  const at = firstWhere(lines.length, (index) => cell(lines, index) >= line);
  return { rule, severity, line, message, effect, fix, at: at < lines.length ? at : undefined };
}

/** Reads a trace once, for the checker and the tables together. */
export function buildReport(
  path: string,
  warn: Warn,
  options: TraceCheckOptions = {},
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
  let firstLeftOut: number | undefined;
  for (const entry of trace.entries) {
    if (builder.length < mostAccesses) builder.push(entry);
    else {
      checker.push(entry);
      firstLeftOut ??= entry.line;
    }
  }
  checker.end(trace.isCutOff());
  if (firstLeftOut !== undefined) {
    const limit = `${withCommas(mostAccesses)} accesses at most`;
    keepWarning(`${trace.name}:${firstLeftOut}: a report draws ${limit}; from here on it has only the findings`);
  }
  const drawing = builder.finish();
  return {
    ...drawing,
    title: basename(trace.name),
    facts: factsOf(trace, checker.spec.name),
    warnings,
    findings: findings.map((each) => placeFinding(each, drawing.tables.accesses.line)).sort((a, b) => a.line - b.line),
  };
}
